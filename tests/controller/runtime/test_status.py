import numpy as np
import pytest

from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.status import causes, explain
from tests.small import network, steady


def run(scenario, *spells):
    """Each spell is 300 slots with these gains by link, such as {"bc": 0}, and 1 on the others."""
    engine, (_, links, gains) = Engine(scenario), steady(scenario)
    for spell in spells:
        levels = np.array([[spell.get(a + b, 1.0)] for a, b in links])
        list(engine.run(links, (gains * levels).repeat(300, axis=0)))
    return causes(engine.slot_state)


@pytest.mark.parametrize(
    ("sinks", "spells", "said"),
    [
        ("d", [{}], []),
        ("xy", [{}], ["x, y: no path of usable links leads there"]),
        ("z", [{}], ["z: node z is not in the network"]),
        ("bcd", [{"bc": 0}], ["c, d: the link from b to c has not been heard yet"]),
        ("d", [{}, {"ab": 0, "cd": 0}], ["d: the links from a to b, from c to d are no longer heard"]),
        ("d", [{"cd": 0.01}], ["d: the link from c to d is too weak for the lowest mode"]),
    ],
)
def test_why_a_sink_gets_nothing(sinks, spells, said):
    scenario = network("ab bc cd xy", [("a", sinks)], modes=[{"snr_db": 0, "rate": 1}])
    assert explain(run(scenario, *spells)) == [f"s1 cannot reach {text}" for text in said]


def test_the_fewest_links_are_blamed_and_a_trace_may_tell_when_they_come():
    why = run(network("ab bd ac ce ed", [("a", "d")]), {"ab": 0, "bd": 0, "ed": 0})
    assert explain(why, {("e", "d"): 2500}) == ["s1 cannot reach d: the link from e to d is not heard until slot 2,500"]
