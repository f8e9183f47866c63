"""Static routes for stock Wi-Fi: shortest paths, under the link metrics that mesh networks use."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fadecast.adapters.compare.race.course import PACKET_BYTES, Course
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.mode_tables import TABLES
from fadecast.controller.network.wifi_frames import STANDARDS

Routes = dict[tuple[str, str], str]
"""The next hop, by node and sink."""
_EXCHANGE_US = 150
"""About what DIFS, the mean backoff, SIFS and the acknowledgement add to a frame."""
_MODES = [
    (10 ** (snr_db / 10), mode.airtime_us(PACKET_BYTES) + _EXCHANGE_US)
    for snr_db, mode in zip(TABLES["802.11a"].snr_db, STANDARDS["802.11a"], strict=True)
]


def _tries(needed_snr: float, mean_snr: float) -> float:
    """For one success under Rayleigh fading."""
    return math.exp(min(needed_snr / mean_snr, 50))


METRICS: dict[str, Callable[[float], float]] = {
    "least air time": lambda snr: min(microseconds * _tries(needed, snr) for needed, microseconds in _MODES),
    "fewest transmissions": lambda snr: _tries(_MODES[0][0], snr),
    "least outage": lambda snr: 1 / snr,
}
"""A link's cost, from its mean SNR. The first two are known as ETT and ETX."""


def static_routes(course: Course, metric: str) -> Routes:
    scenario = course.scenario
    names = [node.id for node in scenario.nodes]
    index = {name: k for k, name in enumerate(names)}
    noise = [scenario.setting(node, "noise") for node in scenario.nodes]
    costs = np.zeros((len(names), len(names)))
    for link in scenario.links:
        if link.usable and link.mean_gain:  # Acknowledgements come back, so the noisier end decides.
            a, b = (index[end] for end in link.between)
            costs[a, b] = METRICS[metric](course.watts * link.mean_gain / max(noise[a], noise[b]))
    graph, routes = csr_array(costs), {}
    for session in scenario.sessions:
        for sink in session.sinks:
            if absent := sorted({session.source, sink} - index.keys()):
                raise InputError(f"session {session.id!r} names node {absent[0]!r}, which is absent")
            _, nearer = dijkstra(graph, directed=False, indices=index[sink], return_predecessors=True)
            node = session.source
            while node != sink:
                if nearer[index[node]] < 0:
                    raise InputError(f"no usable links join {session.source!r} to its sink {sink!r}")
                routes[node, sink] = names[nearer[index[node]]]
                node = routes[node, sink]
    return routes
