"""The copies that are indexed beforehand, beside gathering by index."""

import numpy as np
import pytest

from fadecast.controller.network import carry
from fadecast.controller.network.reading import parse_change
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import paper8


@pytest.mark.parametrize("options", [Options(), Options(step=0.01), Options(policy="learned")], ids=repr)
@pytest.mark.parametrize(
    "change",
    [
        {"remove": {"links": [["2", "4"]]}},
        {"remove": {"nodes": ["5"], "sessions": ["s1"]}},
        {"add": {"nodes": [{"id": "0", "position": [1.0, 1.0]}], "links": [{"between": ["0", "3"]}]}},
    ],
)
def test_both_ways_carry_the_state_as_it_is_at_the_change(options, change, monkeypatch):
    engine, random = Engine(paper8(), options), np.random.default_rng(0)
    prepared = [engine.prepare_change(parse_change(change), engine.slot_state, ())]
    monkeypatch.setattr(carry, "_MOST_COPIES", 0)
    prepared.append(engine.prepare_change(parse_change(change), engine.slot_state, ()))
    for array in engine.slot_state.arrays().values():
        array[...] = random.integers(1, 100, array.shape)
    for each in prepared:
        each._carry()
    copied, gathered = (each.slot_state.arrays() for each in prepared)
    assert copied["queues.backlog"].any()
    assert [name for name in copied if not np.array_equal(copied[name], gathered[name])] == []
