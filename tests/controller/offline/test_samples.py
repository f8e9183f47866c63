import numpy as np
import pytest

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.offline.bounds.problem import samples
from fadecast.controller.offline.bounds.problem.samples import take_samples, topology_at
from tests.small import network

SCENARIO = network("ab", [("a", "b")])
LINKS = [("x", "y"), ("a", "b")]


def numbered(slots):
    return (np.array([[-1.0], [slot]]) for slot in range(slots))


def test_a_long_stream_is_thinned_evenly_and_unused_links_are_dropped():
    taken = take_samples(SCENARIO, LINKS, numbered(100), most=30)
    assert (taken.links, taken.slots) == ([("a", "b")], 100)
    assert taken.gains.ravel().tolist() == list(range(0, 100, 4))


def test_no_slots_are_refused_and_too_many_are_thinned_with_a_warning(monkeypatch, caplog):
    with pytest.raises(InputError, match="no slots"):
        take_samples(SCENARIO, LINKS, numbered(0))
    monkeypatch.setattr(samples, "MOST_GAINS", 200)
    assert take_samples(SCENARIO, LINKS, numbered(11)).gains.ravel().tolist() == [0, 2, 4, 6, 8, 10]
    assert "only 10 samples of this network fit in memory, so this takes one in 2" in caplog.text


def test_an_event_counts_from_its_slot():
    scenario = parse_scenario(SCENARIO.as_map() | {"events": [{"at_slot": 5, "remove": {"sessions": ["s1"]}}]})
    assert [len(topology_at(scenario, slot).sessions) for slot in (4, 5)] == [1, 0]
