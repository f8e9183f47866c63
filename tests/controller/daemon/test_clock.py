"""The daemon's own clock: its time keeping, what it gathers from radios, and the count of missed deadlines."""

import json
import signal
import threading
import time
from itertools import pairwise

import msgpack
import numpy as np
import pytest
import zmq

from fadecast import InputError, Sender, Subscriber
from fadecast.adapters.record.formats import Replay
from fadecast.controller.daemon.arrivals import Arrivals
from fadecast.controller.daemon.clock import Clock
from fadecast.controller.daemon.gathering import Gathered
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS
from tests.small import invoke
from tools.daemons import serving, threaded, until

SLOT = 0.01
LINK = ("1", "2")


class Time:
    def __init__(self, lead=1, label=0):
        self.steady, self.offset = 50.0, 1.8e9 + 0.0037
        self.clock = Clock(SLOT, lead, label, lambda: self.steady, lambda: self.steady + self.offset)

    def tick(self, late=0.0):
        self.steady = max(self.steady, self.clock.due) + late
        return self.clock.tick()


@pytest.mark.parametrize("lead", [1, 3])
def test_lateness_in_every_slot_adds_up_to_no_drift(lead):
    now = Time(lead, label=7)
    first, *_, last = (now.tick(late=0.002) for _ in range(20_001))
    assert (first.label, last.label) == (7, 20_007)
    assert last.starts - first.starts == pytest.approx(200, abs=1e-5)
    assert last.starts - (now.steady + now.offset) == pytest.approx(lead * SLOT - 0.002, abs=1e-5)


@pytest.mark.parametrize(("lead", "late", "skipped"), [(1, 0.007, 0), (1, 0.009, 1), (1, 1.0, 100), (3, 0.025, 0)])
def test_only_a_slot_that_it_is_too_late_for_is_skipped(lead, late, skipped):
    now = Time(lead)
    before, tick = now.tick(), now.tick(late)
    assert (tick.skipped, tick.label) == (skipped, 1 + skipped)
    assert tick.starts == pytest.approx(before.starts + (1 + skipped) * SLOT, abs=1e-5)
    assert tick.starts > now.steady + now.offset


@pytest.mark.parametrize("step", [-3600.004, -0.003, 0.003, 86_400.5])
def test_starts_follows_a_step_of_the_system_clock_and_the_labels_go_on(step):
    now = Time()
    now.tick()
    now.offset, began = now.offset + step, now.steady
    for label in range(1, 101):
        tick = now.tick()
        assert (tick.label, tick.skipped) == (label, 0)
        assert SLOT - 1e-5 < tick.starts - (now.steady + now.offset) < 2 * SLOT
    assert now.steady - began == pytest.approx(100 * SLOT, abs=SLOT)


def late_slots(arrive, frozen=None, work=1e-4):
    """The misses of a daemon whose messages come at these times. It is `frozen` from and to, if that is given."""
    arrivals, now, misses = Arrivals(SLOT), 0.0, 0
    for arrival in arrive:
        while now < arrival:
            woken = min(arrival, now + arrivals.longest_wait)
            woken = frozen[1] if frozen and frozen[0] < woken < frozen[1] else woken
            arrivals.waited(now, woken, arrivals.longest_wait)
            now = woken
        misses += arrivals.queued(now) + work > SLOT
        now += work
    return misses


def test_slots_that_waited_behind_a_stall_are_late():
    assert 98 <= late_slots(np.arange(1, 500) * SLOT, frozen=(2.005, 3.005)) <= 102


def test_so_are_those_behind_a_slow_slot_even_if_the_socket_seems_empty_for_a_moment():
    arrivals = Arrivals(SLOT)
    arrivals.queued(5.0)
    arrivals.waited(6.0, 6.0003, SLOT)
    assert arrivals.queued(6.0003) == pytest.approx(1 - SLOT, abs=1e-3)


@pytest.mark.parametrize(
    "arrive",
    [np.full(5000, 3.0), np.arange(1, 500) * 3 * SLOT, np.repeat(np.arange(1, 6), 100)],
    ids=["flat out", "slower than real time", "in bursts"],
)
def test_slots_that_only_queued_behind_each_other_are_not(arrive):
    assert late_slots(arrive) == 0


@pytest.fixture
def gathered():
    """With the slots up to label 3,000 past, the last two of them decided."""
    engine = Engine(load_scenario("live8"))
    for label in (2999, 3000):
        engine.step((), np.zeros((0, 1)), label)
    gathered = Gathered(engine)

    def add(links=(), **body):
        gathered.add(tuple(links), msgpack.packb({"slot": 0, "gains": []} | body), engine.field_reader())

    gathered.tell, gathered.engine = add, engine
    return gathered


def report(seq, link=LINK):
    return {"seq": seq, "from": link[0], "to": link[1], "ok": [True]}


def test_the_messages_of_many_radios_become_one_slot(gathered):
    for _ in range(2):
        gathered.tell([LINK], slot=2990, gains=[[1e-9]], age=77, reports=[report(0)], offered={"s1": 0.5})
    gathered.tell([("3", "2"), ("2", "1")], slot=3000, gains=[[2e-9], [None]])
    fields = gathered.take(3004, skipped=3)
    assert fields.heard == [("1", "2", 14, [1e-9]), ("3", "2", 4, [2e-9]), ("2", "1", 4, [None])]
    assert (fields.reports, fields.offered, fields.skipped) == ([(0, *LINK, [True])], {"s1": 1.0}, 3)
    assert not any(gathered.take(3005, 0))


def test_a_report_waits_until_the_relay_could_send_the_data(gathered):
    gathered.tell(reports=[report(1), report(2)])
    assert gathered.take(3001, 0).reports == []
    gathered.engine.step((), np.zeros((0, 1)), 3001)
    assert gathered.take(3002, 0).reports == [(1, *LINK, [True])]


@pytest.mark.parametrize(("label", "counts"), [(3001, (1, 0)), (2**63 - 1, (1, 0)), (5, (0, 1))])
def test_gains_with_a_wrong_label_are_counted_and_the_rest_of_the_message_is_used(gathered, label, counts):
    gathered.tell([LINK], slot=label, gains=[[1e-9]], reports=[report(0)], offered={"s2": 1})
    gathered.tell(slot=label)
    fields = gathered.take(3001, 0)
    assert (gathered.future_labels, gathered.stale_labels) == counts
    assert (fields.heard, len(fields.reports), fields.offered) == ([], 1, {"s2": 1.0})


def test_a_flood_takes_bounded_room_and_crowds_out_no_other_radio(gathered):
    gathered.tell([("4", "5")], slot=2000, gains=[[1e-9]], reports=[report(0, ("4", "5"))])
    for n in range(1500):
        gathered.tell([LINK, ("x", str(n))], slot=1500 + n, gains=[[1e-9]] * 2, node={"id": "2", "note": b"."})
    fields = gathered.take(3001, 0)
    assert ("4", "5", 1001, [1e-9]) in fields.heard and len(fields.heard) == 17 and len(fields.reports) == 1
    assert len(gathered.strange) == 1024


@pytest.mark.parametrize(
    "wrong",
    [
        {"gains": [[float("nan")]]},
        {"gains": np.array([np.nan]).tobytes()},
        {"gains": [[-1.0]]},
        {"node": "2"},
        {"node": {"id": "2", "figures": {"frames": 1}}},
    ],
)
def test_a_malformed_message_changes_nothing(gathered, wrong):
    with pytest.raises(InputError):
        gathered.tell([LINK], **{"slot": 3000, "gains": [[1e-9]], "offered": {"s1": 1}} | wrong)
    assert not any(gathered.take(3001, 0))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["paper8", "--clock"], "needs feedback = true"),
        (["live8", "--clock", "--live"], "choose one"),
        (["live8", "--lead", 2], "needs --clock"),
        (["live8", "--clock", "--lead", 0], "from 1 to 100"),
        (["live8", "--clock", "--slot-seconds", 0.5], "contradicts"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, cause):
    usual = signal.getsignal(signal.SIGINT)
    assert cause in invoke("serve", *flags, refused=True)
    signal.signal(signal.SIGINT, usual)


def test_a_run_by_the_clock_replays_bit_for_bit(tmp_path):
    random, slots = np.random.default_rng(0), []
    with threaded("live8", clock=True, lossless=True) as daemon, Sender(daemon.channels) as radio:
        subscriber = daemon.subscribe(*DECISIONS, "channel")
        while len(slots) < 60 or not any(slot["coding"]["send"] for slot in slots):
            slots.append({topic: subscriber.next(topic) for topic in (*DECISIONS, "channel")})
            power = slots[-1]["power"]
            radio.send([], [], offered={"s1": 0.1})
            for link in ((tx["from"], to) for tx in power["transmissions"] for to in tx["to"]):
                told = report(power["seq"], link)
                radio.send([link, link[::-1]], [[random.exponential(1e-9)], [None]], power["slot"], reports=[told])
        assert daemon.status()["rejected"] == 0
    form = Replay(tmp_path)
    for path, data in [*form.topology(subscriber.greeting), *(piece for slot in slots for piece in form.slot(slot))]:
        with path.open("ab") as file:
            file.write(data)
    invoke("simulate", *form.paths, "--out", tmp_path / "again")
    for slot, line in zip(slots, (tmp_path / "again").read_text().splitlines(), strict=True):
        decided = slot["rate"] | slot["power"] | slot["coding"]
        assert decided.pop("starts") == slot["rate"]["starts"] == slot["power"]["starts"]
        assert json.loads(line) == decided | {"slot": decided["seq"]}


def test_slots_come_with_no_message_and_their_labels_go_on_after_a_restart(tmp_path):
    with threaded("live8", clock=True, state=tmp_path / "state") as daemon, Subscriber(daemon.publish) as subscriber:
        slots = [next(subscriber) for _ in range(5)]
    for one, later in pairwise(slots):
        assert later.seq == one.seq + 1
        assert later.starts - one.starts == pytest.approx((later.slot - one.slot) * SLOT, abs=1e-5)
    with threaded("live8", clock=True, state=tmp_path / "state") as daemon, Subscriber(daemon.publish) as subscriber:
        assert next(subscriber).slot > slots[-1].slot


@pytest.mark.long
def test_a_frozen_daemon_skips_slots_and_a_flooded_one_goes_on():
    with serving("live8", "--clock") as daemon, Subscriber(daemon.publish) as subscriber:
        first = next(subscriber)
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        daemon.process.send_signal(signal.SIGCONT)
        status = until(lambda: (now := daemon.request("status"))["deadline_misses"] >= 90 and now)
        assert 90 <= status["slot"] + 1 - status["seq"] <= status["deadline_misses"]
        flooder, ended = daemon.connect(zmq.PUSH, daemon.channels), threading.Event()
        frames = [msgpack.packb([]), msgpack.packb({"slot": 0, "gains": [], "reports": [report(first.seq)] * 500})]

        def flood():
            while not ended.is_set():
                flooder.send_multipart(frames)

        (thread := threading.Thread(target=flood)).start()
        try:
            daemon.push(msgpack.packb([LINK]), msgpack.packb({"slot": 2**62, "gains": [[1e-9]]}))
            daemon.push(msgpack.packb([]), msgpack.packb({"slot": 0, "gains": [], "padding": bytes(1 << 20)}))
            seq = daemon.status(future_labels=1, rejected=1)["seq"]
            until(lambda: next(subscriber).seq > seq + 50)
        finally:
            ended.set()
            thread.join()


@pytest.mark.long
def test_without_a_clock_the_slots_behind_a_freeze_count_as_missed():
    with serving("paper8", "--slot-seconds", SLOT) as daemon:
        daemon.feed(LINKS, GAINS[:1])
        daemon.status(seq=1)
        for slot in range(1, 121):
            if slot in (10, 110):
                daemon.process.send_signal(signal.SIGSTOP if slot == 10 else signal.SIGCONT)
            daemon.feed(LINKS, GAINS[slot : slot + 1], slot)
            time.sleep(SLOT)
        assert daemon.status(seq=121)["deadline_misses"] >= 90
