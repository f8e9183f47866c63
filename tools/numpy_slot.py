"""Algorithm 1 in vectorised NumPy, as the baseline for the compiled slot.

It does less than the product: one step size, fixed boxes, no link layer and no account of the data. Its sums are
products with matrices made beforehand, and (19f) is one product with the list of all maximal matchings.
"""

import math

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.policies.algorithm1.printed import WINDOW, rayleigh_capacities


class NumpySlot:
    """For secondary interference, log utilities and quadratic costs."""

    def __init__(self, network: Hypergraph, step: float) -> None:
        graph, radio, nodes = network.graph, network.scenario.radio, np.arange(len(network.nodes))
        entries = np.flatnonzero(network.subsets.is_hyperarc)
        self.network, self.step, self.slot, self.sender = network, step, 0, network.subsets.sender[entries]
        bit = np.arange(network.arcs) - graph.first_arc[graph.tail]
        receiver_sets = entries - network.subsets.first[self.sender]
        member = (self.sender[:, None] == graph.tail) & (receiver_sets[:, None] >> bit & 1 == 1)
        self.member, self.meets = member.astype(float), (member @ member.T).astype(float)
        self.arcs_of = np.array([np.resize(np.flatnonzero(row), member.sum(axis=1).max()) for row in member])
        self.inflow = (graph.head[:, None] == nodes).astype(float) - (graph.tail[:, None] == nodes)
        self.of_session = (graph.session == np.arange(len(graph.source))[:, None]).astype(float)
        self.at_source = (graph.source[graph.session, None] == nodes).astype(float)
        self.not_sink = graph.sink[:, None] != nodes
        self.matchings = _matchings(network, self.sender, [set(graph.head[row]) for row in member])

        capacity = rayleigh_capacities(network)
        self.c_max = capacity[self.arcs_of].min(axis=1)
        self.z_max, self.x_max = radio.broadcast_share * self.c_max, radio.flow_share * capacity
        self.noise = radio.snr_gap * network.noise[graph.head, None]
        self.nu, self.eta = np.zeros((len(graph.sink), len(nodes))), np.zeros((len(graph.sink), len(entries)))
        self.xi, self.lam, self.rate_sum, self.mean_rate = np.zeros((4, len(entries)))
        self.mu, self.power_sum, self.mean_power = np.zeros((3, len(nodes)))

    def decide(self, gains: Floats) -> Floats:
        """One slot, from gains in the order of the network's links. Returns the admitted rates."""
        goal, step = self.network.objective, self.step
        if self.slot % WINDOW == 0:
            self.mean_rate, self.mean_power = self.rate_sum / WINDOW, self.power_sum / WINDOW
            self.rate_sum, self.power_sum = np.zeros_like(self.lam), np.zeros_like(self.mu)
            self.frozen_lam, self.frozen_mu = self.lam, self.mu[self.sender]
            self.level = (self.lam / np.maximum(self.frozen_mu * math.log(2), 1e-100))[:, None]
        self.slot += 1

        price = self.of_session @ (self.nu * self.at_source).sum(axis=1)
        a = np.minimum(np.maximum(goal.weight / (price + 1e-100), goal.rate_min), goal.rate_max)
        z = self.z_max * (self.of_session @ self.eta @ self.meets > self.xi)
        x = self.x_max * (self.nu @ self.inflow.T + self.eta @ self.member < 0)
        c = self.c_max * (self.xi > self.lam)
        p = np.minimum(self.mu / (2 * goal.quadratic_cost), goal.power_max)

        floor = (self.noise / gains)[self.arcs_of].max(axis=1)
        power = np.minimum(np.maximum(self.level - floor, 0), self.network.tone_power_max)
        rate, spent = np.log2(1 + power / floor).sum(axis=1), power.sum(axis=1)
        on_air = self.matchings[(self.matchings @ (self.frozen_lam * rate - self.frozen_mu * spent)).argmax()]
        self.rate_sum += on_air * rate
        self.power_sum += np.bincount(self.sender, on_air * spent)

        balance = (a @ self.of_session)[:, None] * self.at_source + x @ self.inflow
        self.nu = np.maximum(self.nu + step * balance, 0) * self.not_sink
        self.eta = np.maximum(self.eta + step * (x @ self.member.T - self.of_session.T @ z @ self.meets), 0)
        self.xi = np.maximum(self.xi + step * (z.sum(axis=0) - c), 0)
        self.lam = np.maximum(self.lam + step * (c - self.mean_rate), 0)
        self.mu = np.maximum(self.mu + step * (self.mean_power - p), 0)
        return a


def _matchings(network: Hypergraph, sender: Floats, receivers: list[set[int]]) -> Floats:
    """A row of zeros and ones for each maximal matching."""
    arcs = range(len(sender))
    deafens = [{i, *network.near[i]} for i in sender]
    fits = [
        {b for b in arcs if sender[a] != sender[b] and not (receivers[a] & deafens[b] or receivers[b] & deafens[a])}
        for a in arcs
    ]
    rows = []

    def extend(chosen: list[int], free: set[int]) -> None:
        if not free:
            rows.append(np.isin(arcs, chosen))
        for arc in free:
            if not chosen or arc > chosen[-1]:
                extend([*chosen, arc], free & fits[arc])

    extend([], set(arcs))
    return np.array(rows, float)
