"""Networks and slots for the physical layer, and the model's rules written out the slow way."""

from itertools import combinations

import numpy as np
from hypothesis import strategies as st

from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import parse_scenario
from tools.matching import Slot

RADIO = {"tones": 1, "noise": 1.0, "tone_power_max": 5.0, "node_power_max": 5.0, "power_cost": 1.0}
EXTREME_GAINS = [0.0, 5e-324, 1e-300, 1e-9, 1.0, 1e9, 1e300, 1.7e308]


def network_of(links, unusable=(), interferers=(), nodes=None, interference="secondary", **radio):
    """Nodes are numbers from 0. `nodes` gives some of them settings of their own."""
    nodes = nodes or {}
    count = max([*nodes, *(i for pair in (*links, *unusable) for i in pair)], default=0) + 1
    scenario = {
        "radio": RADIO | radio | {"interference": interference},
        "nodes": [{"id": i} | nodes.get(i, {}) for i in range(count)],
        "links": [{"between": list(pair), "usable": pair in links} for pair in (*links, *unusable)],
        "sessions": [],
    }
    return Hypergraph(parse_scenario(scenario), [(str(i), str(j)) for i, j in interferers])


def entry_of(network, sender, *receivers):
    return network.subsets.first[sender] + sum(1 << network.neighbours[sender].index(j) for j in receivers)


def slot_of(network, gains, prices, power_price=1.0):
    """`gains` by (from, to) and `prices` by (sender, *receivers). All others are 0."""
    slot = Slot(
        np.zeros((len(network.links), network.tones)), np.zeros(network.receiver_sets), np.zeros(len(network.nodes))
    )
    for (i, j), gain in gains.items():
        slot.gains[network.links.index((str(i), str(j)))] = gain
    for hyperarc, price in prices.items():
        slot.capacity_price[entry_of(network, *hyperarc)] = price
    slot.power_price[:] = power_price
    return slot


@st.composite
def networks(draw, most_nodes, models=("primary", "secondary"), **settings):
    """`settings` are strategies for more keys of the radio."""
    count, random = draw(st.integers(2, most_nodes)), np.random.default_rng(draw(st.integers(0, 2**32)))
    density, tones = min(draw(st.sampled_from([2, 3, 5])) / count, 1), draw(st.integers(1, 3))
    pairs = [pair for pair in combinations(range(count), 2) if random.random() < density]
    unusable = [pair for pair in pairs if random.random() < 0.15]
    return network_of(
        [pair for pair in pairs if pair not in unusable],
        unusable,
        interferers=random.integers(count, size=(3, 2)).tolist(),
        nodes={i: {"noise": random.uniform(0.05, 1)} for i in range(count)},
        interference=draw(st.sampled_from(models)),
        tones=tones,
        tone_power_max=[5.0, 0.3, 0.0][:tones],
        snr_gap=draw(st.sampled_from([1.0, 0.5, 3.0])),
        max_receivers=draw(st.sampled_from([None, None, 1, 2])),
        **{key: draw(strategy) for key, strategy in settings.items()},
    )


def random_slot(network, random):
    """Prices tend to rise with the receivers, as a policy's do, so that broadcasts compete. Some are 0."""
    receiver_sets = np.arange(network.receiver_sets) - network.subsets.first[network.subsets.sender]
    receivers = np.array([mask.bit_count() for mask in receiver_sets.tolist()])
    return Slot(
        random.exponential(4, (len(network.links), network.tones)) * (random.random((len(network.links), 1)) < 0.9),
        random.uniform(0, 2, network.receiver_sets) * receivers * (random.random(network.receiver_sets) < 0.9),
        random.uniform(0.2, 2, len(network.nodes)) * (random.random(len(network.nodes)) < 0.9),
    )


def extreme_slot(network, random):
    return Slot(
        random.choice(EXTREME_GAINS, (len(network.links), network.tones)),
        random.choice([0.0, 1e-300, 1e-60, 1.0, 1e100], network.receiver_sets),
        random.choice([0.0, 1e-300, 1.0, 1e100], len(network.nodes)),
    )


def ends_of(network, h):
    sender, receivers = network.hyperarc(int(h))
    return network.index[sender], {network.index[j] for j in receivers}


def conflict(network, one, other):
    """Example 1, rules i to iii."""
    (i, to), (k, others) = one, other
    if ({i} | to) & ({k} | others):
        return True
    overheard = to & set(network.near[k]) or others & set(network.near[i])
    return network.scenario.radio.interference == "secondary" and bool(overheard)


def capacities(network, slot, hyperarcs, power):
    """(3) to (8), for powers of the shape (..., transmissions, tones). Long doubles hold any product of gains."""
    radio, power = network.scenario.radio, np.asarray(power, np.longdouble)
    pairs = zip(network.graph.tail.tolist(), network.graph.head.tolist(), strict=True)
    gain, ends = dict(zip(pairs, slot.gains, strict=True)), [ends_of(network, h) for h in hyperarcs]
    rates = np.zeros(power.shape[:-1])
    for n, (i, to) in enumerate(ends):
        worst = np.inf
        for j in to:
            heard = np.longdouble(network.noise[j])
            for m, (k, _) in enumerate(ends if radio.interference == "sinr" else ()):
                leak = power[..., m, :] * (radio.self_gain if k == j else gain.get((k, j), 0.0))
                heard = heard + (m != n) * leak * (radio.broadcast_penalty if k == i else 1)
            worst = np.minimum(worst, power[..., n, :] * gain[i, j] / heard / radio.snr_gap)
        rates[..., n] = np.log2(1 + worst).sum(axis=-1)
    return rates


def assert_feasible(network, slot, schedule):
    hyperarc, power, rate = schedule.hyperarc, schedule.power, schedule.rate
    assert network.subsets.is_hyperarc[hyperarc].all() and (np.diff(hyperarc) > 0).all()
    assert (power >= 0).all() and (power <= network.tone_power_max).all()
    spent = np.bincount(network.subsets.sender[hyperarc], power.sum(axis=1), len(network.nodes))
    assert (spent <= network.node_setting("slot_power_max") * (1 + 1e-12)).all()
    assert np.isfinite(rate).all() and (rate >= 0).all()
    assert (rate <= capacities(network, slot, hyperarc, power) * (1 + 1e-9) + 1e-12).all()
    if network.scenario.radio.interference != "sinr":
        assert not any(conflict(network, *pair) for pair in combinations([ends_of(network, h) for h in hyperarc], 2))
