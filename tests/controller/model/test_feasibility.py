"""On a line a-b-c-d-e with gains of 1, where a power of 3 carries 2."""

import numpy as np
import pytest

from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.feasibility import Feasibility, parse_decision
from tests.small import network, steady

MODES = [{"snr_db": 0, "rate": 0.5}, {"snr_db": 10, "rate": 2.5}]


def tx(ends, power=(3, 0), rate=1.0, **more):
    return {"from": ends[0], "to": list(ends[1:]), "power": power, "rate": rate} | more


def faults(*on_air, admit=None, send=(), **radio):
    scenario, links, gains = steady(network("ab bc cd de", [("a", "c")], tones=2, **radio))
    decision = parse_decision({"admit": admit or {}, "transmissions": on_air, "send": send})
    return list(Feasibility(scenario, links).faults(gains[0], decision))


@pytest.mark.parametrize(
    ("on_air", "radio"),
    [
        ([tx("ab", rate=2), tx("de", (3, 3), 4)], {}),
        ([tx("ab"), tx("cd")], {"interference": "primary"}),
        ([tx("ab"), tx("cd", (0, 3))], {"tones_at_once": 1}),
        ([tx("ab", rate=np.log2(1 + 3 / 4)), tx("cd", rate=2)], {"interference": "sinr"}),
        ([tx("ab"), tx("bc", (0, 3))], {"interference": "sinr"}),
        ([tx("ab", rate=9, rates=[9, 0])], {"feedback": True}),
        ([tx("bac", np.array([1.0, 3.0]), rates=np.full(2, 0.5))], {"modes": MODES, "power_levels": [1, 3]}),
    ],
)
def test_what_is_possible_has_no_fault(on_air, radio):
    assert faults(*on_air, **radio) == []


@pytest.mark.parametrize(
    ("on_air", "radio", "cause"),
    [
        ([tx("ab", rate=2.01)], {}, "'a' to ['b'] has rate 2.01, above its capacity of 2"),
        ([tx("ab", rate=1.01)], {"snr_gap": 3}, "capacity of 1"),
        ([tx("ab", rate=1.01)], {"nodes": {"b": {"noise": 3}}}, "capacity of 1"),
        ([tx("ab", rates=[0, 1])], {}, "on tone 1, above that tone's capacity of 0"),
        ([tx("ab", rate=-1)], {}, "negative rate"),
        ([tx("ab", (3.1, 0))], {}, "tone_power_max of 3"),
        ([tx("ab", (3, -1)), tx("de")], {"interference": "sinr"}, "power -1 on tone 1"),
        ([tx("ab", (3,)), tx("de")], {"interference": "sinr"}, "1 powers for 2 tones"),
        ([tx("ac")], {}, "no usable link to 'c'"),
        ([tx("zb"), tx("de")], {}, "unknown node"),
        ([tx("a")], {}, "no receiver"),
        ([tx("abb")], {}, "a receiver twice"),
        ([tx("bac")], {"max_receivers": 1}, "max_receivers is 1"),
        ([tx("ab"), tx("cd")], {}, "node 'b' hears both senders"),
        ([tx("ab"), tx("cd")], {"tones_at_once": 1}, "node 'b' hears both senders"),
        ([tx("ab"), tx("cb")], {"interference": "primary"}, "node 'b' takes part in both"),
        ([tx("ab"), tx("bc", (0, 3))], {"interference": "sinr", "tones_at_once": 1}, "node 'b' takes part in both"),
        ([tx("ab"), tx("cd")], {"interference": "sinr"}, "capacity of 0.807"),
        ([tx("ab"), tx("ab", (0, 3))], {"interference": "sinr"}, "on the air twice"),
        ([tx("ba"), tx("bc", (0, 3))], {"interference": "sinr", "slot_power_max": 5}, "slot_power_max of 5"),
        ([tx("ab", (3, 3))], {"tones_at_once": 1}, "uses 2 tones"),
        ([tx("ab", (2, 0))], {"power_levels": [1, 3]}, "none of the power_levels"),
        ([tx("ab")], {"feedback": True}, "lacks `rates`"),
        ([tx("ab", rates=[0.5, 0])], {"modes": MODES}, "add up to 0.5"),
        ([tx("ab", rates=[1, 0])], {"modes": MODES}, "none of the modes"),
        ([tx("ab", rate=2.5, rates=[2.5, 0])], {"modes": MODES}, "capacity of 0.5"),
    ],
)
def test_an_impossible_transmission_has_its_cause(on_air, radio, cause):
    (fault,) = faults(*on_air, **radio)
    assert cause in fault


@pytest.mark.parametrize(
    ("admit", "sent", "cause"),
    [
        ({"s1": 101}, [], "rate_max of 100"),
        ({"s1": -1}, [], "admits -1"),
        ({"s9": 1}, [], "no such session"),
        ({}, [("ab", "s9", 1)], "no such session"),
        ({}, [("ab", "s1", -1)], "negative"),
        ({}, [("ab", "s1", 0.75)] * 2, "its rate has no room"),
        ({}, [("ba", "s1", 0.1)], "not among the transmissions"),
    ],
)
def test_an_impossible_amount_has_its_cause(admit, sent, cause):
    send = [{"from": a, "to": [b], "session": session, "amount": amount} for (a, b), session, amount in sent]
    (fault,) = faults(tx("ab"), admit=admit, send=send)
    assert cause in fault


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (None, "a decision should be"),
        ({"admit": {}, "send": []}, "transmissions is missing"),
        ({"admit": {"s": np.nan}, "transmissions": [], "send": []}, "admit.s should be"),
        ({"admit": {}, "transmissions": [tx("ab") | {"to": "b"}], "send": []}, r"transmissions\[0\].to should be"),
    ],
)
def test_a_malformed_decision_names_its_key(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_decision(given)
