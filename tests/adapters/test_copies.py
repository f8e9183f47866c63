"""A copy of a `Controller` is an independent twin."""

import copy
import pickle

import pytest

import fadecast
from tests.controller.daemon.streams import GAINS, LINKS, paper8_with

COUNTING = """
import fadecast

class Policy(fadecast.BasePolicy):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.seen = []

    def decide(self, links, gains):
        self.seen.append(self.backlog())
        return {"admit": {"s2": 1 / len(self.seen)}, "transmissions": [], "send": []}
"""


def play(controller, first, count, factor=1.0):
    slots, reports = [], []
    for gains in factor * GAINS[first : first + count]:
        slots.append(slot := controller.step(LINKS, gains, age=1, reports=reports, offered={"s1": 0.05}))
        sent = ((tx["from"], to) for tx in slot.transmissions for to in tx["to"])
        reports = [{"seq": slot.seq, "from": a, "to": b, "ok": [True, slot.seq % 5 > 0]} for a, b in sent]
    return slots


@pytest.mark.parametrize("twin_of", [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))])
@pytest.mark.parametrize("policy", ["algorithm1", "learned", "own.py"])
def test_a_twin_decides_alike_and_leaves_the_original_alone(twin_of, policy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(COUNTING)
    scenario = paper8_with(feedback=True, offered=True).as_map()
    original, untouched = (fadecast.Controller(scenario, policy=policy) for _ in range(2))
    for controller in (original, untouched):
        play(controller, 0, 100)
        controller.change(remove={"links": [["2", "4"]]}, at_slot=150)
    twin, look_ahead = twin_of(original), twin_of(original)
    look_ahead.change(remove={"nodes": ["3"]})
    play(look_ahead, 300, 80, factor=10)
    expected = play(untouched, 100, 100)
    assert expected[-1].epoch == 1 and any(slot.admit["s2"] for slot in expected)
    assert play(original, 100, 100) == expected
    assert play(twin, 100, 100) == expected
