"""An upper bound on the utility that any policy can reach when each gain is measured with a lognormal error.

It is the dual function of (14) for a controller that knows the channel's law: Rayleigh fading, independent slots, the
same gain in both directions, and so two measurements of it. Each tone has one power and rate, and a receiver gets it
if its true gain passes a threshold. Any nu and mu give a bound; these are from `learned`, scaled by the best factor.
All hyperarcs and all conflict-free schedules are listed, so it suits only a small network under secondary interference.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import minimize_scalar

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.problem.dual import surplus
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

Hyperarc = tuple[int, tuple[int, ...]]
LOG_FADES = np.linspace(-9, 3.5, 300)


def outage_bound(scenario: Scenario, links: tuple[Pair, ...], gains: Floats, error_db: float) -> float:
    """For the samples `gains`, whose measurements are drawn here."""
    radio = scenario.radio.model_copy(update={"feedback": True})
    engine = Engine(scenario.model_copy(update={"radio": radio}), Options(policy="learned"))
    radios, network = ClosedLoop(engine, ThresholdMedium(links), 0, error_db), engine.network
    for _ in range(math.ceil(12_000 / len(gains))):
        list(radios.run(gains))
    nu, mu = engine.slot_state.policy.state.learner.learnt
    seen = radios.measure(gains)[:, network.rows_in(links)]
    mean = np.array([scenario.mean_gains()[frozenset(link)] for link in network.links])
    thresholds = np.geomspace(mean.min() / 100, mean.max() * 20, 250)
    chance = _chances(network, seen, mean, thresholds, error_db)
    hyperarcs = [(i, arcs) for i in range(len(network.nodes)) for arcs in _subsets(network, i)]
    weights = np.array([_weight(network, *h, chance, thresholds, nu, mu[h[0]]) for h in hyperarcs])
    weight = np.max([weights[list(chosen)].sum(axis=0) for chosen in _schedules(network, hyperarcs)], axis=0).mean()
    graph = network.graph
    price = np.add.reduceat(nu[np.arange(len(nu)), graph.source[graph.session]], graph.first_commodity[:-1])
    return float(
        minimize_scalar(lambda k: surplus(network.objective, k * price, k * mu) + k * weight, bounds=(0.5, 2)).fun
    )


def _chances(network: Hypergraph, seen: Floats, mean: Floats, thresholds: Floats, error_db: float) -> list[Floats]:
    """For each arc, (samples, tones, thresholds): the posterior chance that the gain is at least that."""
    deviation, found = error_db * math.log(10) / 10, []
    for arc, back in enumerate(network.graph.reverse):
        measured = np.log(seen[:, arc] * seen[:, back] / mean[arc] ** 2)[..., None] / 2
        density = np.exp(LOG_FADES - np.exp(LOG_FADES) - ((LOG_FADES - measured.clip(-8)) / deviation) ** 2)
        above = (density[..., ::-1].cumsum(axis=-1)[..., ::-1] - density / 2) / density.sum(axis=-1, keepdims=True)
        place = np.interp(np.log(thresholds / mean[arc]), LOG_FADES, np.arange(len(LOG_FADES))).clip(
            max=len(LOG_FADES) - 1.001
        )
        low, share = place.astype(int), place % 1
        found.append(above[..., low] * (1 - share) + above[..., low + 1] * share)
    return found


def _weight(
    network: Hypergraph, i: int, arcs: tuple[int, ...], chance: list[Floats], thresholds: Floats, nu: Floats, mu: float
) -> Floats:
    """By sample. Each tone may serve another session, which can only raise the bound."""
    graph, value = network.graph, np.zeros((len(network.sessions), *chance[0].shape))
    for k, m in enumerate(graph.session):
        missed = 1.0
        for arc in sorted(arcs, key=lambda arc: nu[k, graph.head[arc]]):
            value[m] += max(nu[k, i] - nu[k, graph.head[arc]], 0) * missed * chance[arc]
            missed = missed * (1 - chance[arc])
    price, floor = value.max(axis=0), network.noise.min() * network.scenario.radio.snr_gap / thresholds
    power = (price / (mu * math.log(2)) - floor).clip(0, network.tone_power_max[:, None])
    return np.asarray((price * np.log2(1 + power / floor) - mu * power).max(axis=-1).sum(axis=-1))


def _subsets(network: Hypergraph, i: int) -> Iterator[tuple[int, ...]]:
    arcs = range(*network.graph.first_arc[i : i + 2])
    return (subset for size in range(len(arcs)) for subset in combinations(arcs, size + 1))


def _schedules(network: Hypergraph, hyperarcs: list[Hyperarc]) -> Iterator[tuple[int, ...]]:
    """A listener never lowers a weight, so each set of senders takes all who can hear just one of them."""
    place, nodes, head = {h: n for n, h in enumerate(hyperarcs)}, range(len(network.nodes)), network.graph.head
    for senders in (chosen for size in nodes for chosen in combinations(nodes, size + 1)):
        free = {j for j in nodes if j not in senders and len(set(network.near[j]) & set(senders)) == 1}
        sent = [
            (i, tuple(arc for arc in range(*network.graph.first_arc[i : i + 2]) if head[arc] in free)) for i in senders
        ]
        if all(arcs for _, arcs in sent):
            yield tuple(place[h] for h in sent)
