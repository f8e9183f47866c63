"""The audit's figures: what a run delivered, at what power and delay, and the utility (14a) of that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fadecast.adapters.audit.flow import ORIGIN, Broadcasts, carried, decodable
from fadecast.adapters.audit.run import Run
from fadecast.adapters.packet_delay import ADMISSION, PacketDelay, measured_slots, packet_delay
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Node, Session

_SLACK = 0.02
"""How far an average may stray from a budget or a minimum rate before it is reported."""
_LEAST_RATE = 1e-9
"""A starved session counts as this rate, so that its utility is finite."""


@dataclass(frozen=True)
class Look:
    """By session, the amounts so far when this slot begins."""

    slot: int
    admitted: dict[str, float]
    decodable: dict[str, float]


@dataclass(frozen=True)
class Verdict:
    """Averages are from slot `first` to the end, for the sessions and sinks that the last topology can serve."""

    faults: int
    first_faults: list[str]
    slots: int
    missing_slots: int
    """Those that the file skips after its first. They count as idle."""
    first: int
    utility: float
    delivered: dict[str, float]
    admitted: dict[str, float]
    backlogs: dict[str, float]
    """Admitted, but not decodable by the worst sink at the end."""
    mean_delays: dict[str, float | None]
    backlog: float
    mean_delay_slots: float | None
    """Of all data: the mean backlog at the looks over the delivered rate, by Little's law."""
    last_delay_slots: float | None
    """The backlog at the end, over the delivered rate."""
    delay_slots: float | None
    """The same as `last_delay_slots`. In `simulate`, this key is `mean_delay_slots`."""
    power: dict[str, float]
    over_budget: list[str]
    unmet_rate_min: list[str]
    left_out: dict[str, list[str]]
    looks: list[Look]
    packet_delays: dict[str, PacketDelay | None]
    """By session whose offers are known, from the offer. None if it has no packets, or is overloaded."""


def judge(
    run: Run,
    looks: int = 1,
    early_looks: int = 1,
    ignored: Mapping[str, Sequence[str]] | None = None,
    offers: Mapping[str, Floats] | None = None,
) -> Verdict:
    """Look at `looks` evenly spaced slots of the averaged part, and `early_looks` before it. Each costs a max-flow.

    `ignored` names sinks to leave out, by session, besides those that no links lead to. `offers` has an amount for
    each slot from 0, by session.
    """
    if run.first >= run.end:
        raise InputError(f"the last slot is {run.end - 1:,}, so there is nothing to average from slot {run.first:,}")
    last, first = run.scenario, max(run.first, run.start)
    reached = _reachable_sinks(last, ignored or {})
    flows = {name: (run.logs[name].broadcasts(), [run.numbers[t] for t in sinks]) for name, sinks in reached.items()}
    stops = {*_spaced(run.start, first, early_looks), *_spaced(first, run.end, looks)}
    seen = {stop: _look(flows, run.start, stop) for stop in sorted(stops)}
    before, after, slots = seen[first], seen[run.end], run.end - first
    served = [session for session in last.sessions if reached[session.id]]
    delivered, backlogs = dict.fromkeys(reached, 0.0), dict.fromkeys(reached, 0.0)
    delays: dict[str, float | None] = dict.fromkeys(reached)
    mean_backlog = outflow = 0.0
    for name in (session.id for session in served):
        broadcasts, sinks = flows[name]
        waiting = [look.admitted[name] - look.decodable[name] for look in seen.values() if look.slot > first]
        backlogs[name] = waiting[-1]
        mean_backlog += fmean(waiting)
        if (gained := after.decodable[name] - before.decodable[name]) > 0:
            # Data that earlier slots had carried most of the way earns nothing.
            own = broadcasts.between(first - run.start, run.end - run.start)
            delivered[name] = min(gained, *(carried(own, sink) for sink in sinks)) / slots
            delays[name] = fmean(waiting) / (gained / slots)  # Little's law.
            outflow += gained / slots
    power = {name: run.energy[name] / slots for name in (*(node.id for node in last.nodes), *run.energy)}
    utility = sum(_utility(session, delivered[session.id]) for session in served)
    backlog, rate = sum(backlogs.values()), sum(delivered.values())
    last_delay = backlog / rate if rate else None
    left_out = {s.id: [sink for sink in s.sinks if sink not in reached[s.id]] for s in last.sessions}
    return Verdict(
        faults=run.faults,
        first_faults=run.first_faults,
        slots=run.count,
        missing_slots=run.end - run.start - run.count,
        first=first,
        utility=utility - sum(_cost(last, run.nodes[name], mean) for name, mean in power.items()),
        delivered=delivered,
        admitted={name: (after.admitted[name] - before.admitted[name]) / slots for name in reached},
        backlogs=backlogs,
        mean_delays=delays,
        backlog=backlog,
        mean_delay_slots=mean_backlog / outflow if outflow else None,
        last_delay_slots=last_delay,
        delay_slots=last_delay,
        power=power,
        over_budget=[i for i, p in power.items() if p > (1 + _SLACK) * last.setting(run.nodes[i], "node_power_max")],
        unmet_rate_min=[s.id for s in served if delivered[s.id] < (1 - _SLACK) * s.rate_min],
        left_out={name: sinks for name, sinks in left_out.items() if sinks},
        looks=list(seen.values()),
        packet_delays={
            m: _packet_delay(run, *flows[m], amounts) for m, amounts in (offers or {}).items() if m in flows
        },
    )


def _packet_delay(run: Run, broadcasts: Broadcasts, sinks: list[int], offered: Floats) -> PacketDelay | None:
    slots, first = measured_slots(run.first, max(run.since, run.start), run.end)
    inside = broadcasts.between(slots.start - run.start, slots.stop - run.start)
    receivers = np.split(inside.receiver, np.searchsorted(inside.heard, np.arange(1, len(inside.time))))
    senders = np.where(inside.sender == ORIGIN, ADMISSION, inside.sender).tolist()
    listed = zip(
        (inside.time // 2 + run.start).tolist(),
        senders,
        map(np.ndarray.tolist, receivers),
        inside.amount.tolist(),
        strict=False,
    )
    return packet_delay(listed, sinks, offered, slots, first, broadcasts.between(0, slots.start - run.start).admitted)


def _spaced(start: int, stop: int, steps: int) -> list[int]:
    return [start + (stop - start) * step // steps for step in range(steps + 1)]


def _look(flows: Mapping[str, tuple[Broadcasts, list[int]]], start: int, stop: int) -> Look:
    look = Look(stop, {}, {})
    for name, (broadcasts, sinks) in flows.items():
        so_far = broadcasts.between(0, stop - start)
        look.admitted[name] = so_far.admitted
        look.decodable[name] = min((decodable(so_far, sink) for sink in sinks), default=0.0)
    return look


def _reachable_sinks(scenario: Scenario, ignored: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    index = {node.id: i for i, node in enumerate(scenario.nodes)}
    ends = np.array([[index[end] for end in link.between] for link in scenario.links if link.usable], int)
    graph = coo_array((np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(len(index) + 1,) * 2)
    part = dict(zip(index, connected_components(graph, directed=False)[1].tolist(), strict=False))
    return {
        s.id: [t for t in s.sinks if t in part and part[t] == part.get(s.source) and t not in ignored.get(s.id, ())]
        for s in scenario.sessions
    }


def _utility(session: Session, rate: float) -> float:
    rate, exponent = max(rate, _LEAST_RATE), 1 - session.alpha
    return session.weight * (math.pow(rate, exponent) / exponent if exponent else math.log(rate))


def _cost(scenario: Scenario, node: Node, power: float) -> float:
    shaped = power if scenario.setting(node, "cost_shape") == "linear" else power**2
    return float(scenario.setting(node, "power_cost") * shaped)
