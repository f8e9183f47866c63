"""The running figures of `stats` and `status`."""

import math
from array import array
from bisect import bisect_left
from collections import deque
from itertools import accumulate
from typing import Any

import numpy as np

from fadecast.controller.estimation.feedback import link_figures
from fadecast.controller.network.objective import LEAST_RATE, network_utility
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.shortfalls import starved
from fadecast.controller.runtime.status import causes, explain, missed, traffic
from fadecast.controller.traffic.delay import littles_law

Key = tuple[str, ...]
BOUNDS = (2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 1e-2, 2.5e-2, 5e-2, 0.1, 0.25, 1.0)
_RECENT_SLOTS = 2048
WINDOW_SLOTS = 1000
_MARKS_IN_A_WINDOW = 20
SAMPLE_SLOTS = 31
"""The backlog is looked at this often. A prime, so as not to keep step with periodic traffic."""
_SHORTFALL = 0.95
"""A session's minimum rate counts as unmet below this share of it."""


class Latency:
    """Seconds a slot, in constant memory."""

    def __init__(self, deadline: float | None) -> None:
        self.count = self.misses = 0
        self._deadline, self._sum = deadline or math.inf, 0.0
        self._buckets = [0] * (len(BOUNDS) + 1)
        self._recent = array("d", [0.0] * _RECENT_SLOTS)

    def add(self, seconds: float, queued: float = 0.0) -> None:
        """The time that a slot was `queued` behind others counts only towards its deadline."""
        self._recent[self.count % _RECENT_SLOTS] = seconds
        self._buckets[bisect_left(BOUNDS, seconds)] += 1
        self._sum += seconds
        self.count += 1
        self.misses += seconds + queued > self._deadline

    def report(self) -> dict[str, Any]:
        recent = np.sort(np.frombuffer(self._recent)[: self.count])
        shares = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
        return {
            **{key: recent.item(math.ceil(q * len(recent)) - 1) if self.count else None for key, q in shares.items()},
            "count": self.count,
            "sum": self._sum,
            "bounds": BOUNDS,
            "cumulative": list(accumulate(self._buckets[:-1])),
        }


class Flows:
    """Rates, powers and delays over the latest slots, as differences of the engine's running sums."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._sampled = engine, engine.seq
        self._commodities, self._named = engine.network.commodities, self._names()
        self._waited = np.zeros(len(self._commodities))
        """Each sink's backlog, summed over the slots."""
        totals = self._totals()
        self._marks = deque([(engine.seq, totals)])
        self._born = dict.fromkeys(totals, -1)
        """The `seq` at which each total began from 0."""

    def sample(self) -> None:
        """Count the present backlog for all slots since the last call."""
        queues, seq = self._engine.slot_state.queues, self._engine.seq
        self._waited += (seq - self._sampled) * (queues.backlog.sum(axis=1) + queues.in_flight)
        self._sampled = seq

    def mark(self) -> None:
        """Move the window up. It keeps at least `WINDOW_SLOTS`, and stands still while no slot arrives."""
        seq, marks = self._engine.seq, self._marks
        while len(marks) > 1 and marks[1][0] <= seq - WINDOW_SLOTS:
            marks.popleft()
        if seq - marks[-1][0] >= WINDOW_SLOTS / _MARKS_IN_A_WINDOW:
            marks.append((seq, self._totals()))

    def follow_change(self) -> None:
        if (names := self._names()) == self._named:  # Most changes are of links, and this is part of their pause.
            return
        self._named = names
        waited = dict(zip(self._commodities, self._waited.tolist(), strict=True))
        self._commodities = self._engine.network.commodities
        self._waited = np.array([waited.get(commodity, 0.0) for commodity in self._commodities])
        self._born = {key: self._born.get(key, self._engine.seq) for key in self._totals()}

    def report(self) -> dict[str, Any]:
        slot_state, network, seq = self._engine.slot_state, self._engine.network, self._engine.seq
        now, offers, why = self._engine.status(), traffic(slot_state), causes(slot_state)
        mean, slots, left_out = self._means(), seq - self._marks[0][0], now["left_out"]
        deaf = {(m, sink) for m, sinks in why.items() for sink, cause in sinks.items() if cause["kind"] == "deaf"}
        by_sink = {
            m: {sink: 0.0 if (m, sink) in deaf else mean["delivered", m, sink] for sink in sinks}
            for m, sinks in now["delivered"].items()
        }
        # A sink that is known to be cut off is no longer its session's worst. A deaf one is, since it should be served.
        served = {
            m: [sink for sink in sinks if sink not in left_out.get(m, ()) or (m, sink) in deaf]
            for m, sinks in by_sink.items()
        }
        delivered = {m: min((by_sink[m][sink] for sink in sinks), default=0.0) for m, sinks in served.items()}
        offered, waiting = {m: mean["offered", m] for m in offers["offered"]}, offers["waiting"]
        demand = {m: offered[m] if waiting.get(m) == 0 else math.inf for m in served}
        power = {node: mean["energy", node] for node in network.nodes}
        counted = [bool(served[m]) and demand[m] + delivered[m] > 0 for m in served]
        objective = network.objective._replace(weight=network.objective.weight * counted)
        utility = network_utility(objective, np.array([*delivered.values()]), np.array([*power.values()]))
        judged = [s for s in network.session_specs if min(slots, seq - self._born["admitted", s.id]) >= WINDOW_SLOTS]
        admitted = {m: mean["admitted", m] for m in served}
        short = starved(network.scenario, offered, admitted, delivered, left_out)
        return {
            "window": slots,
            "admitted": admitted,
            "delivered": delivered,
            "delivered_by_sink": by_sink,
            "backlog": {m: max((now["backlog"][m][t] for t in sinks), default=0.0) for m, sinks in served.items()},
            "delay": {
                m: _longest([littles_law(mean["waited", m, t], by_sink[m][t], seq) for t in sinks])
                if delivered[m] > LEAST_RATE
                else None
                for m, sinks in served.items()
            },
            "offered": offered,
            "waiting": waiting,
            "power": power,
            "utility": utility if slots and math.isfinite(utility) else None,
            "left_out": left_out,
            "missed": missed(slot_state),
            "starved": {s.id: short[s.id] for s in judged if s.id in short},
            "causes": why,
            "reasons": explain(why),
            "unmet_minimum": [s.id for s in judged if delivered[s.id] < _SHORTFALL * s.rate_min <= demand[s.id]],
            "waived_minimum": offers["waived_minimum"],
            "delay_max": {s.id: s.delay_max for s in network.session_specs if s.delay_max},
            "unmet_delay": offers["unmet_delay"],
        }

    def _names(self) -> tuple[object, ...]:
        network = self._engine.network
        return network.nodes, network.sessions, network.commodities

    def _totals(self) -> dict[Key, float]:
        self.sample()
        engine = self._engine
        network, queues = engine.network, engine.slot_state.queues
        by_session = {"admitted": queues.admitted, "offered": engine.slot_state.offers.offered}
        by_sink = {"delivered": queues.delivered, "waited": self._waited}
        flat: dict[Key, float] = {("energy", i): v for i, v in zip(network.nodes, queues.energy.tolist(), strict=True)}
        for kind, totals in by_session.items():
            flat |= {(kind, m): total for m, total in zip(network.sessions, totals.tolist(), strict=True)}
        for kind, totals in by_sink.items():
            flat |= {(kind, *ends): total for ends, total in zip(network.commodities, totals.tolist(), strict=True)}
        return flat

    def _means(self) -> dict[Key, float]:
        (first, then), seq, means = self._marks[0], self._engine.seq, {}
        for key, total in self._totals().items():
            start, before = (born, 0.0) if (born := self._born[key]) >= first else (first, then[key])
            means[key] = max(total - before, 0.0) / (seq - start or 1)
        return means


def _longest(delays: list[float | None]) -> float | None:
    return None if None in delays else max(filter(None, delays), default=0.0)


def radio_figures(engine: Engine) -> dict[str, Any]:
    """What the radios have reported, and what turns the figures into real units."""
    feedback, radio = engine.slot_state.feedback, engine.scenario.radio
    silent = feedback is not None and not feedback.reporting.has_reported.any()
    by_link = link_figures(engine.network, feedback) if feedback else []
    return {
        "units": {"tone_hz": radio.tone_hz, "slot_seconds": radio.slot_seconds},
        "feedback": radio.feedback,
        "awaiting_reports": silent and bool(by_link),
        "by_link": by_link,
    }
