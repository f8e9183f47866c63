"""What a run of decisions achieved: delivered rates, delays, real powers, and their utility."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from fadecast.adapters.experiment.delivery import FINENESS, FINEST, Amounts, Broadcasts, History
from fadecast.adapters.packet_delay import PacketDelay
from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.basics.errors import InputError
from fadecast.controller.estimation.feedback import link_figures
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.objective import power_costs, session_utilities
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.shortfalls import starved
from fadecast.controller.runtime.status import causes, traffic
from fadecast.controller.traffic.delay import TOLERANCE, littles_law

_SLACK = 0.02
"""How far an average may stray from a budget or a minimum rate before it is reported."""
_LOOKS = 12
"""The most slots at which the backlog is taken, at a max-flow for each sink. There are at least half as many."""
_SHORT_RUN = 0.1
"""Past this share of what is admitted, the first and the last backlog sway the rates, and are found more finely."""
_LARGE = 200
"""Nodes times sinks."""


@dataclass(frozen=True)
class Summary:
    """Rates, powers and delays are means from slot `first` on. `delivered` is a session's at its worst served sink."""

    slots: int
    first: int
    utility: float
    delivered: dict[str, float]
    admitted: dict[str, float]
    offered: dict[str, float]
    waiting: dict[str, float]
    """The amount that is offered and not admitted, at the end."""
    power: dict[str, float]
    backlog: float
    """At the end."""
    mean_delays: dict[str, float | None]
    mean_delay_slots: float | None
    """Of all data: the mean backlog over the delivered rate, by Little's law."""
    last_delay_slots: float | None
    """The backlog at the end, over the delivered rate."""
    delay_slots: float | None
    """The same as `mean_delay_slots`. In the audit, this key is `last_delay_slots`."""
    over_budget: list[str]
    unmet_rate_min: list[str]
    unmet_delay_max: list[str]
    left_out: dict[str, list[str]]
    missed: dict[str, dict[str, float]]
    """By session and sink: what was admitted while the sink was absent or out of reach. It is not owed that."""
    starved: dict[str, str]
    """See `shortfalls.starved`."""
    causes: dict[str, dict[str, dict[str, Any]]]
    """See `status.causes`."""
    links: list[dict[str, Any]]
    """With feedback: see `feedback.link_figures`."""
    coherence_slots: float
    dropped_changes: list[str]
    packet_delays: dict[str, PacketDelay | None] = field(default_factory=dict)
    """By offered session, from the offer. None if it has no packets, or is overloaded."""


class _Delivery(NamedTuple):
    """One session's. The delay is `mean_backlog` over `outflow`, by Little's law."""

    rate: float = 0.0
    outflow: float = 0.0
    backlog: float = 0.0
    mean_backlog: float = 0.0


class Tally:
    """Counts only what arrived, where the decisions say so. Its times are slots since `first`."""

    def __init__(self, first: int = 0, most_looks: int | None = None) -> None:
        """Fewer looks at the backlog than usual make a summary quicker, and its mean delays rougher."""
        self._first, self._now, self._most_looks = first, -first, most_looks
        self._history = History()
        self._energy: dict[str, float] = defaultdict(float)
        self._looks: dict[int, Amounts] = {}
        self._spacing = 1
        self._present: set[tuple[str, str]] = set()
        """Each session with each of its sinks that is within reach in the latest slot."""
        self._backlogs: dict[tuple[int, int, str, tuple[str, ...]], float] = {}

    def add(self, decisions: Decisions) -> None:
        start, end = self._now, self._now + decisions.slots
        amounts = self._amounts(decisions)
        self._present = set(compress(decisions.network.commodities, decisions.choices.reachable[-1]))
        self._count_energy(decisions, max(-start, 0))
        allowed = self._most_looks or _most_looks(decisions.network)
        while end > allowed * self._spacing:
            self._spacing *= 2
            self._looks = {time: seen for time, seen in self._looks.items() if time % self._spacing == 0}
        while (look := max(-(-self._now // self._spacing), 0) * self._spacing) < end:
            self._history.add(amounts.where(amounts.time < look), look)
            amounts, self._now = amounts.where(amounts.time >= look), look + 1
            self._looks[look] = self._history.until(look)
        self._history.add(amounts, end)
        self._now = end

    def summary(self, engine: Engine, offered_before: Mapping[str, float] | None = None) -> Summary:
        """`offered_before` is what each session had been offered at slot `first`."""
        slots, count = self._now, self._now + self._first
        if slots <= 0:
            raise InputError(f"there are {count} slots, so there is nothing to average from slot {self._first}")
        slot_state, network, objective = engine.slot_state, engine.network, engine.network.objective
        away = {s.id: [sink for sink in s.sinks if (s.id, sink) not in self._present] for s in network.session_specs}
        left_out = {name: sinks for name, sinks in away.items() if sinks}
        offers, whole = traffic(slot_state), self._history.until(slots)
        admitted, served, missed = {}, {}, defaultdict[str, dict[str, float]](dict)
        for session in network.session_specs:
            broadcasts = Broadcasts(self._history.routes, session.id)
            admitted[session.id] = broadcasts.admitted(whole.where(whole.time >= 0)) / slots
            if sinks := tuple(sink for sink in session.sinks if sink not in left_out.get(session.id, ())):
                groups, total = broadcasts.by_absence(sinks), broadcasts.admitted(whole)
                each = [
                    self._delivery(broadcasts, session.id, *group, whole, _is_large(network))
                    for group in groups.items()
                ]
                rates, outflows, backlogs, mean_backlogs = zip(*each, strict=True)
                served[session.id] = _Delivery(min(rates), min(outflows), max(backlogs), max(mean_backlogs))
                for routes, group in groups.items():
                    if amount := total - broadcasts.admitted(whole.without(routes)):
                        missed[session.id] |= dict.fromkeys(group, amount)
        got = {name: served.get(name, _Delivery()) for name in network.sessions}
        offered = {
            m: max(sum_ - (offered_before or {}).get(m, 0.0), 0) / slots for m, sum_ in offers["offered"].items()
        }
        delays = {name: littles_law(d.mean_backlog, d.outflow, count) for name, d in got.items()}
        outflow, rate = sum(d.outflow for d in served.values()), sum(d.rate for d in served.values())
        backlog = float(sum(d.backlog for d in served.values()))
        mean_delay = littles_law(sum(d.mean_backlog for d in served.values()), outflow, count)
        powers = np.array([self._energy[node] / slots for node in network.nodes])
        utilities = session_utilities(objective, np.array([d.rate for d in got.values()]))
        return Summary(
            slots=count,
            first=self._first,
            utility=float(utilities[[name in served for name in got]].sum() - power_costs(objective, powers).sum()),
            delivered={name: d.rate for name, d in got.items()},
            admitted=admitted,
            offered=offered,
            waiting=offers["waiting"],
            power=dict(zip(network.nodes, powers.tolist(), strict=True)),
            backlog=backlog,
            mean_delays=delays,
            mean_delay_slots=mean_delay,
            last_delay_slots=littles_law(backlog, rate, count),
            delay_slots=mean_delay,
            over_budget=[network.nodes[i] for i in np.flatnonzero(powers > (1 + _SLACK) * objective.power_max)],
            unmet_rate_min=[
                s.id
                for s in network.session_specs
                if got[s.id].rate < (1 - _SLACK) * s.rate_min <= offered.get(s.id, np.inf)
            ],
            unmet_delay_max=[
                s.id
                for s in network.session_specs
                if s.delay_max and got[s.id].mean_backlog > TOLERANCE * s.delay_max * got[s.id].outflow
            ],
            left_out=left_out,
            missed=dict(missed),
            starved=starved(engine.scenario, offered, admitted, {m: d.rate for m, d in got.items()}, left_out),
            causes=causes(slot_state),
            links=link_figures(network, slot_state.feedback) if slot_state.feedback else [],
            coherence_slots=float(slot_state.slot.coherence[0]),
            dropped_changes=list(engine.dropped),
        )

    def _delivery(
        self,
        broadcasts: Broadcasts,
        session: str,
        missed: tuple[int, ...],
        sinks: tuple[str, ...],
        whole: Amounts,
        large: bool,
    ) -> _Delivery:
        """To sinks that are not owed what was admitted on the `missed` routes."""
        whole = whole.without(missed)
        looks = {time: seen.without(missed) for time, seen in self._looks.items()} | {self._now: whole}

        def backlog(time: int, fineness: int) -> float:
            if (key := (time, fineness, session, sinks)) not in self._backlogs:
                roughly = len(sinks) > 2 and 0 < time < self._now
                self._backlogs[key] = broadcasts.backlog(looks[time], time, sinks, fineness, roughly)
            return self._backlogs[key]

        backlogs, admitted = (
            [backlog(time, FINENESS) for time in looks],
            broadcasts.admitted(whole.where(whole.time >= 0)),
        )
        if not large and backlogs[0] + backlogs[-1] > _SHORT_RUN * admitted:
            backlogs[0], backlogs[-1] = backlog(0, FINEST), backlog(self._now, FINEST)
        outflow = max(admitted + backlogs[0] - backlogs[-1], 0.0) / self._now
        # Data that earlier slots had carried most of the way earns nothing.
        own_work = min(broadcasts.decodable(whole.where(whole.time >= 0).in_any_order(), sinks)) / self._now
        return _Delivery(min(outflow, own_work), outflow, backlogs[-1], fmean(backlogs[1:]))

    def _count_energy(self, decisions: Decisions, skipped: int) -> None:
        part = decisions.choices.between(skipped, decisions.slots)
        on_air = np.arange(part.sender.shape[1]) < part.size[:, None]
        energy = np.bincount(part.sender[on_air], part.power[on_air].sum(axis=1))
        for node, spent in zip(decisions.network.nodes, energy.tolist(), strict=False):
            self._energy[node] += spent

    def _admission_routes(self, decisions: Decisions) -> Ints:
        """(slots, sessions)."""
        network, reachable = decisions.network, decisions.choices.reachable
        changes = np.append(True, (reachable[1:] != reachable[:-1]).any(axis=1))
        routes = np.zeros((changes.sum(), len(network.sessions)), np.int64)
        for row, flags in zip(routes, reachable[changes].tolist(), strict=True):
            present = list(compress(network.commodities, flags))
            for m, s in enumerate(network.session_specs):
                row[m] = self._history.number(
                    (s.id, None, (s.source,), frozenset(t for name, t in present if name == s.id))
                )
        return np.asarray(routes[changes.cumsum() - 1])

    def _amounts(self, decisions: Decisions) -> Amounts:
        network, admit, number = decisions.network, decisions.choices.admit, self._history.number
        admitted_in, admitting = np.nonzero(admit)
        slot, session, amount, ends = arrivals(decisions)
        # Rows compare far faster as bytes than with `axis`.
        rows = np.column_stack([session, ends[:, : 1 + (ends[:, 1:] >= 0).sum(axis=1).max(initial=0)]]).astype(np.int32)
        _, kinds, kind = np.unique(rows.view(f"V{4 * rows.shape[1]}").ravel(), return_index=True, return_inverse=True)
        routes = [
            number((network.sessions[m], *network.named(i, arcs), frozenset())) for m, i, *arcs in rows[kinds].tolist()
        ]
        return Amounts(
            np.concatenate([admitted_in, slot]) + self._now,
            np.concatenate(
                [self._admission_routes(decisions)[admitted_in, admitting], np.array(routes, np.int64)[kind]]
            ),
            np.concatenate([admit[admitted_in, admitting], amount]),
        )


def _is_large(network: Hypergraph) -> bool:
    return len(network.nodes) * len(network.commodities) > _LARGE


def _most_looks(network: Hypergraph) -> int:
    """A large network's looks are dear. Under bursts the backlog swings widely, so its mean needs more."""
    looks = _LOOKS // 2 if _is_large(network) else _LOOKS
    return 4 * looks if any(session.offered for session in network.session_specs) else looks


def arrivals(decisions: Decisions) -> tuple[Ints, Ints, Floats, Ints]:
    """For each send: its slot, session and amount, and a row of its sender, the arcs that got it, and then -1.

    Where tones can be lost, each tone's share is a send of its own.
    """
    choices = decisions.choices
    on_air = np.arange(choices.sender.shape[1]) < choices.size[:, None]
    t, n = np.nonzero(on_air)
    row, session = np.nonzero(choices.send[t, n] > 0)
    t, n = t[row], n[row]
    amount, arcs = choices.send[t, n, session], choices.arcs[t, n]
    if decisions.received is not None:
        received = decisions.received[t, n]
        row, tone = np.nonzero(received.any(axis=1))
        t, n, session = t[row], n[row], session[row]
        amount = amount[row] * choices.rates[t, n, tone] / choices.rate[t, n]
        arcs = -np.sort(-np.where(received[row, :, tone], arcs[row], -1), axis=1)
    return t, session, amount, np.column_stack([choices.sender[t, n], arcs])
