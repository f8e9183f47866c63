"""The audit's figures: what a run delivered, at what power and delay, and the utility (14a) of that."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from fadecast.adapters.audit.flow import ORIGIN, Broadcasts, carried, decodable
from fadecast.adapters.audit.run import Run
from fadecast.adapters.packet_delay import ADMISSION, PacketDelay, measured_slots, packet_delay
from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Node, Session
from fadecast.controller.traffic.delay import littles_law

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
    missed: dict[str, dict[str, float]]
    """By session and sink: what was admitted while the sink was absent or out of reach. It is not owed that."""
    looks: list[Look]
    packet_delays: dict[str, PacketDelay | None]
    """By session whose offers are known, from the offer. None if it has no packets, or is overloaded."""


class _Delivery(NamedTuple):
    rate: float = 0.0
    outflow: float = 0.0
    backlog: float = 0.0
    mean_backlog: float = 0.0


def judge(run: Run, looks: int = 1, early_looks: int = 1, offers: Mapping[str, Floats] | None = None) -> Verdict:
    """Look at `looks` evenly spaced slots of the averaged part, and `early_looks` before it. Each costs a max-flow.

    `offers` has an amount for each slot from 0, by session.
    """
    if run.first >= run.end:
        raise InputError(f"the last slot is {run.end - 1:,}, so there is nothing to average from slot {run.first:,}")
    last, first, slots = run.scenario, max(run.first, run.start), run.end - max(run.first, run.start)
    reached = {s.id: [sink for sink in s.sinks if sink in run.within_reach()[s.id]] for s in last.sessions}
    stops = sorted({*_spaced(run.start, first, early_looks), *_spaced(first, run.end, looks)})
    seen = {stop: Look(stop, {}, {}) for stop in stops}
    got, missed, packets = {}, {}, {}
    for name, sinks in reached.items():
        broadcasts, away = run.logs[name].broadcasts(), {run.numbers[sink]: run.away(name, sink) for sink in sinks}
        got[name] = _delivery(run, name, broadcasts, away, seen)
        lost = {sink: broadcasts.admitted - broadcasts.owed(away[run.numbers[sink]]).admitted for sink in sinks}
        missed[name] = {sink: amount for sink, amount in lost.items() if amount > 0}
        if offers and name in offers:
            packets[name] = _packet_delay(run, broadcasts, away, offers[name])
    served, delivered = [s for s in last.sessions if reached[s.id]], {name: d.rate for name, d in got.items()}
    power = {name: run.energy[name] / slots for name in (*(node.id for node in last.nodes), *run.energy)}
    utility = sum(_utility(session, delivered[session.id]) for session in served)
    whole = _Delivery(*map(sum, zip(*got.values(), strict=True)))
    last_delay = littles_law(whole.backlog, whole.rate, run.end)
    left_out = {s.id: [sink for sink in s.sinks if sink not in reached[s.id]] for s in last.sessions}
    return Verdict(
        faults=run.faults,
        first_faults=run.first_faults,
        slots=run.count,
        missing_slots=run.end - run.start - run.count,
        first=first,
        utility=utility - sum(_cost(last, run.nodes[name], mean) for name, mean in power.items()),
        delivered=delivered,
        admitted={name: (seen[run.end].admitted[name] - seen[first].admitted[name]) / slots for name in reached},
        backlogs={name: d.backlog for name, d in got.items()},
        mean_delays={name: littles_law(d.mean_backlog, d.outflow, run.end) for name, d in got.items()},
        backlog=whole.backlog,
        mean_delay_slots=littles_law(whole.mean_backlog, whole.outflow, run.end),
        last_delay_slots=last_delay,
        delay_slots=last_delay,
        power=power,
        over_budget=[i for i, p in power.items() if p > (1 + _SLACK) * last.setting(run.nodes[i], "node_power_max")],
        unmet_rate_min=[s.id for s in served if delivered[s.id] < (1 - _SLACK) * s.rate_min],
        left_out={name: sinks for name, sinks in left_out.items() if sinks},
        looks=list(seen.values()),
        missed={name: sinks for name, sinks in missed.items() if sinks},
        packet_delays=packets,
    )


def _packet_delay(run: Run, broadcasts: Broadcasts, away: Mapping[int, Flags], offered: Floats) -> PacketDelay | None:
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
    sinks = {sink: flags[slots.start - run.start : slots.stop - run.start] for sink, flags in away.items()}
    return packet_delay(listed, sinks, offered, slots, first, broadcasts.between(0, slots.start - run.start).admitted)


def _spaced(start: int, stop: int, steps: int) -> list[int]:
    return [start + (stop - start) * step // steps for step in range(steps + 1)]


def _delivery(
    run: Run, name: str, broadcasts: Broadcasts, away: Mapping[int, Flags], seen: Mapping[int, Look]
) -> _Delivery:
    """Of one session at its worst sink. It also fills in the session's amounts in each look."""
    first, owed = max(run.first, run.start), {sink: broadcasts.owed(flags) for sink, flags in away.items()}
    got: dict[int, dict[int, float]] = {}
    waiting = []
    for stop, look in seen.items():
        so_far = {sink: own.between(0, stop - run.start) for sink, own in owed.items()}
        got[stop] = {sink: decodable(own, sink) for sink, own in so_far.items()}
        look.admitted[name] = broadcasts.between(0, stop - run.start).admitted
        look.decodable[name] = min(got[stop].values(), default=0.0)
        if stop > first and owed:
            waiting.append(max(own.admitted - got[stop][sink] for sink, own in so_far.items()))
    if not owed:
        return _Delivery()
    groups = defaultdict(list)
    for sink, flags in away.items():
        groups[flags.tobytes()].append(sink)
    gained = min(min(got[run.end][t] for t in sinks) - min(got[first][t] for t in sinks) for sinks in groups.values())
    # Data that earlier slots had carried most of the way earns nothing.
    own_work = min(carried(own.between(first - run.start, run.end - run.start), sink) for sink, own in owed.items())
    outflow = max(gained, 0.0) / (run.end - first)
    return _Delivery(min(outflow, own_work / (run.end - first)), outflow, waiting[-1], fmean(waiting))


def _utility(session: Session, rate: float) -> float:
    rate, exponent = max(rate, _LEAST_RATE), 1 - session.alpha
    return session.weight * (math.pow(rate, exponent) / exponent if exponent else math.log(rate))


def _cost(scenario: Scenario, node: Node, power: float) -> float:
    shaped = power if scenario.setting(node, "cost_shape") == "linear" else power**2
    return float(scenario.setting(node, "power_cost") * shaped)
