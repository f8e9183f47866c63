"""Changes that are prepared beside the slots."""

import threading

import pytest
import zmq
from msgpack import packb, unpackb

from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.policies.options import SELF_TUNING, Options
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.topology_change import PreparedChange
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, PAPER8, decided, paper8_with
from tools.daemons import PATIENCE, threaded

CUT = {"remove": {"links": [["2", "4"]]}}
MEND = {"add": {"links": [{"between": ["2", "4"]}]}}
DROP = {"remove": {"nodes": ["5"]}}


def with_events(*events):
    return parse_scenario(PAPER8.as_map() | {"events": [change | {"at_slot": slot} for slot, change in events]})


@pytest.fixture
def hold(monkeypatch):
    """Once called, it keeps the preparing thread busy. It gives an event that says so, and one that lets it go on."""
    began, go_on, rehearse = threading.Event(), threading.Event(), PreparedChange.rehearse

    def start():
        monkeypatch.setattr(
            PreparedChange, "rehearse", lambda self: (began.set(), go_on.wait(PATIENCE), rehearse(self))
        )
        return began, go_on

    yield start
    go_on.set()


def test_slots_and_other_clients_go_on_while_a_change_is_prepared(hold):
    (began, go_on), engine = hold(), Engine(PAPER8)
    with threaded() as daemon:
        subscriber, request = daemon.subscribe(*DECISIONS), daemon.begin_request("topology", **CUT)
        assert began.wait(PATIENCE)
        daemon.feed(LINKS, GAINS[:50])
        daemon.status(seq=50, epoch=0)
        go_on.set()
        assert daemon.answer(request).items() >= {"ok": True, "seq": 50, "epoch": 1}.items()
        daemon.feed(LINKS, GAINS[50:100], 50)
        before = decided(GAINS[:50], engine)
        engine.change(parse_change(CUT))
        assert subscriber.slots(100) == before + decided(GAINS[50:100], engine)


def test_one_client_is_answered_in_order_however_many_requests_wait(hold):
    began, go_on = hold()
    with threaded() as daemon:
        client = daemon.connect(zmq.DEALER, daemon.control)
        changes = [{"op": "topology"} | change for change in (CUT, CUT, MEND)]
        for request in (*changes, *[{"op": "scenario"}] * 100):
            client.send(packb(request))
        assert began.wait(PATIENCE)
        daemon.feed(LINKS, GAINS[:5])
        go_on.set()
        assert [unpackb(client.recv()).get("epoch") for _ in range(103)] == [1, None, 2, *[2] * 100]


def test_a_request_that_an_event_overtakes_is_prepared_again(hold):
    with threaded(with_events((3, DROP))) as daemon:
        began, go_on = hold()
        request = daemon.begin_request("topology", **CUT)
        assert began.wait(PATIENCE)
        daemon.feed(LINKS, GAINS[:5])
        daemon.status(seq=5, epoch=1)
        go_on.set()
        assert daemon.answer(request)["epoch"] == 2
        both = PAPER8.after(parse_change(DROP)).after(parse_change(CUT))
        assert parse_scenario(daemon.request("scenario")["scenario"]) == both


@pytest.mark.parametrize("policy", SELF_TUNING)
def test_events_take_effect_at_their_slots_whether_or_not_they_were_ready(policy):
    scenario = with_events((20, CUT), (20, CUT), (20, DROP), *((21 + n, (MEND, CUT)[n % 2]) for n in range(6)))
    options = Options(policy=policy)
    with threaded(scenario, options) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        daemon.feed(LINKS, GAINS[:60])
        assert subscriber.slots(60) == decided(GAINS[:60], Engine(scenario, options))
        assert len(daemon.status(epoch=8)["dropped_changes"]) == 1


def test_events_are_built_before_their_slots(monkeypatch):
    with threaded(with_events((3, CUT), (3, DROP), (4, MEND))) as daemon:
        monkeypatch.delattr(Engine, "prepare_change")
        daemon.feed(LINKS, GAINS[:5])
        daemon.status(seq=5, epoch=3)


def test_a_fault_while_preparing_is_answered_and_the_next_change_works(monkeypatch, caplog):
    with threaded() as daemon:
        with monkeypatch.context() as patch:
            patch.setattr(PreparedChange, "rehearse", lambda _: 1 / 0)
            assert "ZeroDivisionError" in daemon.request("topology", **CUT)["error"]
        assert "a control request failed" in caplog.text
        assert daemon.request("topology", **CUT)["epoch"] == 1


def test_under_sinr_a_successor_fits_only_the_same_interferers():
    engine, stray = Engine(paper8_with(interference="sinr")), (*LINKS, ("1", "6"))
    assert stray[-1] not in LINKS
    plain, wider = (engine.prepare_change(parse_change(DROP), engine.slot_state, links) for links in (LINKS, stray))
    assert [plain.fits(engine.slot_state, links) for links in (LINKS[::-1], stray)] == [True, False]
    assert [wider.fits(engine.slot_state, links) for links in (LINKS, stray[::-1])] == [False, True]
