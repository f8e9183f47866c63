"""Algorithm 1 word for word: a dictionary a symbol and a loop a sum. It shares no code with the product."""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq


def subsets(items):
    return [frozenset(part) for size in range(len(items)) for part in itertools.combinations(items, size + 1)]


def waterfilling_capacity(mean_snr, budget, tones):
    """Table I's c_max under Rayleigh fading, by quadrature."""

    def mean(function, level):
        return quad(lambda snr: function(snr) * math.exp(-snr / mean_snr) / mean_snr, 1 / level, math.inf)[0]

    level = brentq(lambda w: tones * mean(lambda snr: w - 1 / snr, w) - budget, 1e-2, 1e3)
    return tones * mean(lambda snr: math.log2(level * snr), level)


class Literal:
    def __init__(self, scenario, step, window):
        self.radio, self.step, self.window, self.slot = scenario.radio, step, window, 0
        self.sessions = {session.id: session for session in scenario.sessions}
        self.near = defaultdict(set)
        for link in scenario.links:
            for i, j in itertools.permutations(link.between):
                self.near[i].add(j)
        self.cuts = [(i, K) for i in self.near for K in subsets(self.near[i])]
        self.hyperarcs = [(i, J) for i, J in self.cuts if len(J) <= (self.radio.max_receivers or math.inf)]
        self.pairs = [(m, t) for m in self.sessions for t in self.sessions[m].sinks]
        (gain,) = {link.mean_gain for link in scenario.links}
        snr = gain / self.radio.noise / self.radio.snr_gap
        self.c_max = waterfilling_capacity(snr, self.radio.node_power_max, self.radio.tones)
        self.nu, self.eta, self.xi, self.lam, self.mu = (defaultdict(float) for _ in range(5))
        self.C, self.P, self.C_sum, self.P_sum = (defaultdict(float) for _ in range(4))

    def upper_layers(self):
        """(19a) to (19e). The linear ones come as their gain for a unit, positive where they are at the box."""
        a, z, x = {}, {}, {}
        for m, session in self.sessions.items():
            price = sum(self.nu[m, t, session.source] for t in session.sinks)
            a[m] = np.clip(session.weight / price if price else math.inf, session.rate_min, session.rate_max)
            for i, J in self.hyperarcs:
                met = [K for K in subsets(self.near[i]) if K & J]
                z[m, i, J] = sum(self.eta[m, t, i, K] for t in session.sinks for K in met) - self.xi[i, J]
        for (m, t), i in itertools.product(self.pairs, list(self.near)):
            for j in self.near[i]:
                toll = sum(self.eta[m, t, i, K] for K in subsets(self.near[i]) if j in K)
                x[m, t, i, j] = self.nu[m, t, i] - self.nu[m, t, j] - toll
        c = {arc: self.xi[arc] - self.lam[arc] for arc in self.hyperarcs}
        cost, budget = self.radio.power_cost, self.radio.node_power_max
        p = {i: min(self.mu[i] / (2 * cost), budget) if cost else budget * (self.mu[i] > 0) for i in self.near}
        return a, z, x, c, p

    def transmission(self, gains, i, J):
        """The powers, rate and weight of one hyperarc under the window's prices."""
        lam, mu = self.frozen[0][i, J], self.frozen[1][i]
        snr = np.min([gains[i, j] for j in J], axis=0) / self.radio.noise / self.radio.snr_gap
        level = 0 if lam == 0 else math.inf if mu == 0 else lam / (mu * math.log(2))
        power = np.clip(level - 1 / snr, 0, self.radio.tone_power_max)
        rate = np.log2(1 + power * snr).sum()
        return power, rate, lam * rate - mu * power.sum()

    def conflict(self, one, other):
        (i, J), (k, M) = one, other
        secondary = self.radio.interference == "secondary" and (J & self.near[k] or M & self.near[i])
        return bool(({i} | J) & ({k} | M) or secondary)

    def heaviest(self, gains):
        """(19f)'s value, over every matching."""
        if self.slot % self.window == 0:
            self.frozen = self.lam.copy(), self.mu.copy()
        weight = {arc: self.transmission(gains, *arc)[2] for arc in self.hyperarcs}

        def best(arcs):
            others = ([b for b in arcs[n + 1 :] if not self.conflict(a, b)] for n, a in enumerate(arcs))
            return max((weight[a] + best(rest) for a, rest in zip(arcs, others, strict=True)), default=0.0)

        return best(self.hyperarcs)

    def update(self, a, z, x, c, p, on_air):
        """(21), (22) and (29). `on_air` has a power and a rate for each scheduled hyperarc."""

        def ascend(price, key, slope):
            price[key] = max(price[key] + self.step * slope, 0.0)

        for (m, t), i in itertools.product(self.pairs, list(self.near)):
            if i != t:
                net = sum(x[m, t, j, i] - x[m, t, i, j] for j in self.near[i])
                ascend(self.nu, (m, t, i), a[m] * (i == self.sessions[m].source) + net)
            for K in subsets(self.near[i]):
                carried = sum(z[m, k, J] for k, J in self.hyperarcs if k == i and J & K)
                ascend(self.eta, (m, t, i, K), sum(x[m, t, i, j] for j in K) - carried)
        for arc in self.hyperarcs:
            ascend(self.xi, arc, sum(z[m, *arc] for m in self.sessions) - c[arc])
            ascend(self.lam, arc, c[arc] - self.C[arc])
        for i in self.near:
            ascend(self.mu, i, self.P[i] - p[i])
        for (i, J), (power, rate) in on_air.items():
            self.C_sum[i, J] += rate / self.window
            self.P_sum[i] += power.sum() / self.window
        self.slot += 1
        if self.slot % self.window == 0:
            self.C, self.P, self.C_sum, self.P_sum = self.C_sum, self.P_sum, defaultdict(float), defaultdict(float)
