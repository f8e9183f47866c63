"""Small scenarios for tests, and running a policy on them."""

import itertools
import math
from itertools import islice

import numpy as np
from hypothesis import strategies as st

from fadecast.adapters.experiment.runner import simulate
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

RADIO = {
    "tones": 1,
    "noise": 1.0,
    "interference": "secondary",
    "tone_power_max": 100.0,
    "node_power_max": 10.0,
    "power_cost": 0.1,
}


def small(links, *sessions, **radio):
    """From links such as "ab bc", and sessions such as "a>bc", which are named after their sources."""
    return parse_scenario(
        {
            "radio": RADIO | radio,
            "nodes": [{"id": name} for name in sorted(set(links) - {" "})],
            "links": [{"between": list(pair), "mean_gain": 4.0} for pair in links.split()],
            "sessions": [{"id": s[0], "source": s[0], "sinks": list(s[2:]), "rate_max": 20} for s in sessions],
        }
    )


def paper8(radio=None, **parts):
    table = load_scenario("paper8").as_map()
    return parse_scenario(table | {"radio": table["radio"] | (radio or {})} | parts)


def rayleigh(scenario, slots, seed=0):
    """The links and their gains."""
    source = SourceRequest("rayleigh", seed=seed).open(scenario)
    return tuple(source.links), np.array(list(islice(source, slots)))


def outcome(scenario, links, gains, first=0, **options):
    """What a cold start delivers from slot `first` on."""
    return simulate(Engine(scenario, Options(**options)), links, [gains], first)


def efficiency(summary, optimum):
    """For sessions of weight 1."""
    return math.exp((summary.utility - optimum) / len(summary.delivered))


def decided(engine, links, gains):
    """The next slots, as the lines of a decisions file."""
    return [piece.merged(t) for piece in engine.run(links, gains) for t in range(piece.slots)]


@st.composite
def connected_scenarios(draw):
    names = "abcde"[: draw(st.integers(2, 5))]
    tree = {draw(st.sampled_from(names[:n])) + names[n] for n in range(1, len(names))}
    more = draw(st.sets(st.sampled_from(["".join(pair) for pair in itertools.combinations(names, 2)]), max_size=3))
    ends = st.lists(st.sampled_from(names), min_size=2, max_size=3, unique=True)
    sessions = draw(st.lists(ends, min_size=1, max_size=2, unique_by=lambda nodes: nodes[0]))
    return small(
        " ".join(sorted(tree | more)),
        *(f"{source}>{''.join(sinks)}" for source, *sinks in sessions),
        tones=draw(st.integers(1, 3)),
        interference=draw(st.sampled_from(["primary", "secondary"])),
        max_receivers=draw(st.sampled_from([None, 1, 2])),
        power_cost=draw(st.sampled_from([0.0, 0.1, 10.0])),
        snr_gap=draw(st.sampled_from([1.0, 2.0])),
        broadcast_share=0.5,
        flow_share=0.25,
    )
