"""The self-tuning Algorithm 1 on dense networks, and on channels that are not what they first seemed."""

import numpy as np
import pytest

from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.policies.algorithm1.subset_sums import over_all_subsets
from fadecast.controller.policies.algorithm1.working_set import over_working_set
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import RADIO, decided, efficiency, outcome, paper8, rayleigh, small
from tools.judging import audited
from tools.rooms import room

PAPER8 = -3.357
ROOM, ROOM_BOUND = room(18, seed=1), 1.973
"""With the upper bound of `optimum` on its gains from slot 3,000."""
LINKS, GAINS = rayleigh(ROOM, 5_000)


def started(scenario, links, gains, **options):
    list((engine := Engine(scenario, Options(**options))).run(links, gains))
    return engine


def test_its_sums_are_those_over_all_subsets():
    scenario = room(9)
    policy = started(scenario, *rayleigh(scenario, 300)).slot_state.policy
    network, core, (hyperarcs, cuts) = policy.network, policy.core, policy.places()
    few, every = over_working_set(network, policy.state.work, policy.room), over_all_subsets(network)
    eta = np.array([np.bincount(*row, network.receiver_sets) for row in zip(cuts, core.prices.cut, strict=True)])
    x, z, served = core.boxes.virtual, core.boxes.broadcast, np.arange(len(eta)) != 1

    def both(name, first, ours, theirs, shapes):
        got, wanted = map(np.zeros, shapes)
        getattr(few, name)(*first, ours, got)
        getattr(every, name)(*first, theirs, wanted)
        assert wanted.any()
        return got, wanted

    got, wanted = both("worth", (0, served), core.prices.cut, eta, (len(hyperarcs), network.receiver_sets))
    assert got == pytest.approx(wanted[hyperarcs])
    got, wanted = both("toll", (2,), core.prices.cut[2], eta[2], (network.arcs, network.arcs))
    assert got == pytest.approx(wanted)
    got, wanted = both("virtual", (2,), x[2], x[2], (cuts.shape[1], network.receiver_sets))
    assert got == pytest.approx(wanted[cuts[2]])
    got, wanted = both(
        "broadcast", (1,), z[1], np.bincount(hyperarcs, z[1], network.receiver_sets), (cuts.shape, eta.shape)
    )
    assert got == pytest.approx(np.take_along_axis(wanted, cuts, axis=1))


def test_it_is_near_the_optimum_of_a_room():
    assert efficiency(outcome(ROOM, LINKS, GAINS, 3_000), ROOM_BOUND) > 0.9


@pytest.mark.long
def test_a_hub_with_more_links_than_a_receiver_set_has_bits_finds_its_sinks():
    def star(leaves):
        links = [{"between": ["hub", str(leaf)], "mean_gain": 4.0} for leaf in leaves]
        nodes = [{"id": str(name)} for name in ("hub", *leaves)]
        sessions = [{"id": "s", "source": "0", "sinks": ["150", "299"], "rate_max": 20}]
        scenario = parse_scenario({"radio": RADIO, "nodes": nodes, "links": links, "sessions": sessions})
        return outcome(scenario, *rayleigh(scenario, 3_000), 2_000)

    assert star(range(300)).delivered["s"] > 0.85 * star([0, 150, 299]).delivered["s"]


@pytest.mark.parametrize("options", [{}, {"window": 7}])
def test_neither_a_snapshot_nor_a_change_of_nothing_alters_a_decision(options):
    plain, changed = (started(ROOM, LINKS, GAINS[:205], **options) for _ in range(2))
    changed.change(parse_change({"add": {"links": ROOM.as_map()["links"][::-1]}}))
    (resumed := Engine(ROOM, Options(**options))).restore(plain.snapshot())
    expected, *others = (
        [slot | {"epoch": 0} for slot in decided(engine, LINKS, GAINS[205:400])] for engine in (plain, changed, resumed)
    )
    assert others == [expected, expected]


def test_it_goes_on_when_nodes_leave_and_shortlists_shrink():
    ends = {node for session in ROOM.sessions for node in (session.source, *session.sinks)}
    leaving = [node.id for node in ROOM.nodes if node.id not in ends]
    scenario = parse_scenario(ROOM.as_map() | {"events": [{"at_slot": 1_000, "remove": {"nodes": leaving}}]})
    run = list(Engine(scenario).run(LINKS, GAINS[:1_500]))
    verdict, cold = audited(scenario, LINKS, GAINS, run, 1_000), scenario.after(scenario.events[0])
    assert verdict.faults == 0
    assert verdict.utility > outcome(cold.model_copy(update={"events": ()}), LINKS, GAINS[1_000:1_500]).utility


def test_hyperarcs_keep_to_max_receivers():
    prices = started(room(18, seed=1, sinks=4, max_receivers=2), LINKS, GAINS[:100]).prices()
    assert {len(hyperarc["to"]) for hyperarc in prices["capacity"]} == {1, 2}


def test_the_printed_method_keeps_the_strongest_links_and_says_so(caplog):
    engine = Engine(ROOM, Options(step=0.01))
    assert "too dense" in caplog.text
    assert engine.network.degree < 17
    assert engine.scenario == ROOM
    assert audited(ROOM, LINKS, GAINS, engine.run(LINKS, GAINS[:100])).faults == 0
    assert not engine.status()["left_out"]


@pytest.mark.parametrize(
    ("slots", "links", "factor"),
    [
        pytest.param(slice(50), slice(None), 1e-5, id="faint at first"),
        pytest.param(slice(1), slice(3, 4), 1e30, id="one wild gain"),
        pytest.param(slice(1_000), slice(2, None), 0.0, id="links come late"),
        pytest.param(slice(5_000), slice(None), 1e-3, id="30 dB up"),
        pytest.param(slice(5_000), slice(None), 1e3, id="30 dB down"),
        pytest.param(slice(5_000), slice(6), 1e3, id="three links 30 dB down"),
    ],
)
def test_it_recovers_from_an_unrepresentative_past(slots, links, factor):
    pairs, gains = rayleigh(paper8(), slots.stop + 6_000)
    gains[slots, links] *= factor
    assert efficiency(outcome(paper8(), pairs, gains, slots.stop + 2_500), PAPER8) > 0.92


def test_a_radio_far_slower_than_shannon_is_not_flooded_at_the_start():
    scenario = small("ab bc", "a>c", tones=8, noise=1e-4, modes=[{"snr_db": 3, "rate": 0.01}])
    got = outcome(scenario, *rayleigh(scenario, 2_000), 1_000)
    assert got.delivered["a"] > 0.9 * 8 * 0.01 / 2
    assert got.delay_slots < 200
