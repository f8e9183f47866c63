"""A comparison's figures, each with its spread over the seeds: as numbers, as a table, and in words."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from statistics import median
from typing import Any, NamedTuple

from fadecast.adapters.audit.verdict import Verdict
from fadecast.adapters.compare.trials import Comparison
from fadecast.controller.network.display import Unit, delay_unit, rate_unit

Values = list[float | None]
"""One for each seed. None where there is none, such as the delay of data that never arrives."""


class Figures(NamedTuple):
    efficiency: Values
    utility: Values
    total_rate: Values
    total_power: Values
    mean_delay: Values
    """Of the session that waits longest."""
    packet_delay: Values
    """The same from the offer, among the offered sessions."""
    packet_delay_p95: Values


class Spread(NamedTuple):
    median: float
    least: float
    most: float


def spread(values: Iterable[float | None]) -> Spread | None:
    known = [value for value in values if value is not None and math.isfinite(value)]
    return Spread(median(known), min(known), max(known)) if known else None


def of_policy(comparison: Comparison, policy: str) -> Figures:
    verdicts = comparison.verdicts[policy]
    return Figures(
        comparison.efficiencies(policy),
        [verdict.utility for verdict in verdicts],
        [sum(verdict.delivered.values()) for verdict in verdicts],
        [sum(verdict.power.values()) for verdict in verdicts],
        [_longest_delay(verdict) for verdict in verdicts],
        [max((found.mean for found in v.packet_delays.values() if found), default=None) for v in verdicts],
        [max((found.p95 for found in v.packet_delays.values() if found), default=None) for v in verdicts],
    )


def of_optimum(comparison: Comparison) -> Figures:
    """The utility is the upper bound. The rates and powers are those that reach the lower one."""
    optima = comparison.optima
    no_delay: Values = [None] * len(optima)
    return Figures(
        [1.0] * len(optima),
        [best.upper for best in optima],
        [sum(best.rates.values()) for best in optima],
        [sum(best.powers.values()) for best in optima],
        *(no_delay,) * 3,
    )


def units(comparison: Comparison) -> tuple[Unit, Unit]:
    """Of rates, and of delays."""
    radio = comparison.scenario.radio
    return rate_unit(radio, max(comparison.optima[0].rates.values())), delay_unit(radio)


def as_map(comparison: Comparison) -> dict[str, Any]:
    def spreads(figures: Figures) -> dict[str, Any]:
        return {name: (found := spread(values)) and found._asdict() for name, values in figures._asdict().items()}

    def runs(policy: str) -> list[dict[str, Any]]:
        each = zip(comparison.seeds, comparison.efficiencies(policy), comparison.verdicts[policy], strict=True)
        return [{"seed": seed, "efficiency": share} | asdict(verdict) for seed, share, verdict in each]

    bounds = [
        {"seed": seed, "lower": _finite(best.lower), "upper": _finite(best.upper)}
        | {key: getattr(best, key) for key in ("rates", "powers", "left_out", "notes")}
        for seed, best in zip(comparison.seeds, comparison.optima, strict=True)
    ]
    return {
        "slots": comparison.span.slots,
        "first": comparison.span.first,
        "seeds": comparison.seeds,
        "optimum": spreads(of_optimum(comparison)) | {"runs": bounds},
        "policies": {name: spreads(of_policy(comparison, name)) | {"runs": runs(name)} for name in comparison.verdicts},
    }


def as_table(comparison: Comparison) -> list[list[str]]:
    """The titles, the optimum, and each policy."""
    rate, delay = units(comparison)
    shown = "{:.1%}".format, "{:.3f}".format, rate.number, "{:.3g}".format, *[delay.number] * 3
    rows = [["policy", "efficiency", "utility", f"rate, {rate.name}", "power", f"delay, {delay.name}"]]
    rows[0] += [f"packet delay, {delay.name}", f"95% within, {delay.name}"]
    named = [
        ("optimum", of_optimum(comparison)),
        *((name, of_policy(comparison, name)) for name in comparison.verdicts),
    ]
    for name, figures in named:
        # A range on every figure would bury the table. The plots and --json have the others.
        ranged = True, False, False, False, True, False, False
        rows.append([name, *map(_cell, figures, shown, ranged)])
    offered = any(verdict.packet_delays for verdicts in comparison.verdicts.values() for verdict in verdicts)
    return rows if offered else [row[:-2] for row in rows]


def remarks(comparison: Comparison) -> Iterator[str]:
    span, seeds = comparison.span, comparison.seeds
    yield f"{span.slots:,} slots, averaged from slot {span.first:,}, and judged by the audit. " + (
        f"Medians of {len(seeds)} seeds, with the least and the most in brackets."
        if len(seeds) > 1
        else "One run each."
    )
    gap = max(best.upper - best.lower for best in comparison.optima)
    bounded = f", which is within {gap:.2g} of its true utility" if math.isfinite(gap) else ""
    yield (
        "Efficiency is the share of the optimal rates that would give the same utility, by the upper bound on the "
        f"optimum{bounded}. Rate and power are totals, and delay is the mean of the slowest session."
    )
    if comparison.scenario.radio.feedback:
        yield "The optimum knows every gain exactly and at once."
    if any(session.offered for session in comparison.scenario.sessions):
        yield (
            "The optimum is offered what arrived on average, and may delay it for ever. The packet delay is that of "
            "the slowest offered session, from the offer. The built-in policies carry light traffic in the same way."
        )
    if span.first < span.since:
        yield f"The optimum is for the topology from slot {span.since:,} on, but the averages begin before that."
    if len(seeds) > 1 and all(runs.count(runs[0]) == len(runs) for runs in comparison.verdicts.values()):
        yield "Every seed gave the same runs, since nothing in the source is random. --fading would vary a trace."
    yield from dict.fromkeys(note for best in comparison.optima for note in best.notes)
    lost = ((name, ", ".join(sinks)) for best in comparison.optima for name, sinks in best.left_out.items())
    yield from dict.fromkeys(f"{name} cannot reach {sinks}, which no figure counts." for name, sinks in lost)
    for policy, verdicts in comparison.verdicts.items():
        if faults := [fault for verdict in verdicts for fault in verdict.first_faults]:
            count = sum(verdict.faults for verdict in verdicts)
            yield f"{policy} has {count:,} faults, whose slots count as idle. The first is in {faults[0]}."
        if nodes := dict.fromkeys(node for verdict in verdicts for node in verdict.over_budget):
            yield f"{policy} is over the power budget at {', '.join(nodes)}, which flatters it."
        if sessions := dict.fromkeys(name for verdict in verdicts for name in verdict.unmet_rate_min):
            yield f"{policy} gives {', '.join(sessions)} less than the rate_min."


def _longest_delay(verdict: Verdict) -> float | None:
    starved = any(verdict.backlogs[name] for name, delay in verdict.mean_delays.items() if delay is None)
    return None if starved else max((d for d in verdict.mean_delays.values() if d is not None), default=None)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _cell(values: Values, show: Callable[[float], str], ranged: bool) -> str:
    if not (found := spread(values)):
        return "-"
    middle, least, most = map(show, found)
    return f"{middle} ({least} to {most})" if ranged and least != most else middle
