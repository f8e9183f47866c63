"""What `fadecast simulate` says of a run."""

from collections.abc import Iterator, Mapping, Sequence

from fadecast.adapters.cli.common import aligned, packet_lines
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.tally import Summary
from fadecast.adapters.monitor.wording import link_name, missed_lines
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.network.display import delay_unit, rate_unit
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.runtime.status import explain

_NODES_SHOWN, _LINKS_SHOWN = 12, 8
_SLOW_FADE = 8
"""Slots."""
_FADES_SEEN = 10
"""A run with fewer shows a drift, which no wait would outlast."""
_FADES_TO_WAIT = 50
"""A delay of this many fades wins back most of what slow fading costs."""


def figures(summary: Summary, scenario: Scenario) -> Iterator[str]:
    radio = scenario.radio
    rate, delay = rate_unit(radio, max(summary.admitted.values(), default=1.0)), delay_unit(radio)
    yield f"{summary.slots:,} slots" + (f", averaged from slot {summary.first:,}" if summary.first else "")
    bits = (radio.tone_hz or 0) * (radio.slot_seconds or 0)
    waiting = {
        name: f"{sum_ * bits / 1e3:,.0f} kbit" if bits else f"{sum_:.4g}" for name, sum_ in summary.waiting.items()
    }
    columns = {
        "session": {name: name for name in summary.delivered},
        "offered": {name: rate.show(mean) for name, mean in summary.offered.items()},
        "admitted": {name: rate.show(mean) for name, mean in summary.admitted.items()},
        "delivered": {name: rate.show(mean) for name, mean in summary.delivered.items()},
        "mean delay": {name: "-" if mean is None else delay.show(mean) for name, mean in summary.mean_delays.items()},
        "waiting at the source": waiting,
    }
    columns = {title: cells for title, cells in columns.items() if cells}
    yield from aligned([[*columns], *([cells.get(m, "-") for cells in columns.values()] for m in summary.delivered)])
    shown = sorted(summary.power, key=summary.power.__getitem__, reverse=True)[:_NODES_SHOWN]
    powers = ", ".join(f"{node}: {power:.3g}" for node, power in summary.power.items() if node in shown)
    yield f"power    {powers}" + (f" (the {len(shown)} highest)" if len(shown) < len(summary.power) else "")
    yield f"utility  {summary.utility:.4f}, of delivered rates and real powers"
    if summary.mean_delay_slots is not None:
        yield f"delay    {delay.show(summary.mean_delay_slots)} on average; the last backlog is {summary.backlog:.4g}"
    yield from packet_lines(summary.packet_delays, radio)
    if links := sorted(summary.links, key=lambda link: (not link["deaf"], -link["loss"]))[:_LINKS_SHOWN]:
        rows = [[link_name(k), f"{k['loss']:.1%}", f"{k['margin_db']:.1f} dB", "deaf" * k["deaf"]] for k in links]
        some = f"(the {len(links)} lossiest of {len(summary.links):,})" * (len(links) < len(summary.links))
        yield from aligned([["link", "recent loss", "margin", some], *rows])


def basis(scenario: Scenario, conditions: Conditions | None) -> str:
    """With no conditions, a recording was replayed."""
    if not scenario.radio.feedback:
        return "Delivered data is a model: with no reports from radios, all that is sent arrives."
    if not conditions:
        return (
            "Delivered data is what the recording reports, which fits only the recorded policy. "
            "With --age or --error-db, its gains are the true channel of simulated radios."
        )
    age = max(conditions.age, 1) if conditions.heard else conditions.age
    return (
        f"Delivered data is what simulated radios received, with gains of age {age} and an error of "
        f"{conditions.error_db:g} dB{', measured only from the frames that they decoded' * conditions.heard}."
    )


def remarks(summary: Summary, scenario: Scenario, policy: str, first_heard: Mapping[Pair, int]) -> Iterator[str]:
    """Who does not get what they should, why, and what would help."""
    delay, sessions = delay_unit(scenario.radio), {session.id: session for session in scenario.sessions}
    yield from explain(summary.causes, first_heard)
    yield from summary.starved.values()
    yield from missed_lines(summary.missed, scenario.radio.as_map())
    for name in summary.unmet_rate_min:
        least = sessions[name].rate_min
        yield f"{name} got less than its rate_min of {rate_unit(scenario.radio, least).show(least)}"
    for name in summary.unmet_delay_max:
        yield f"{name} does not meet its delay_max of {delay.show(sessions[name].delay_max or 0)}"
    if policy == "algorithm1" and any(session.delay_max and not session.offered for session in sessions.values()):
        yield "algorithm1 honours delay_max only as far as its steps allow; --policy learned follows it closely"
    if hasty := _would_gain_by_waiting(summary):
        longer = delay.show(float(f"{_FADES_TO_WAIT * summary.coherence_slots:.1g}"))
        yield (
            f"a fade lasts about {delay.show(round(summary.coherence_slots))}, so a longer delay would pay: "
            f'try delay_max = "{longer.replace(",", "")}" for {", ".join(hasty)}'
            + " with --policy learned"
            * (policy != "learned")
        )
    if summary.over_budget:
        yield f"over the power budget: {', '.join(summary.over_budget)}"
    yield from summary.dropped_changes


def _would_gain_by_waiting(summary: Summary) -> Sequence[str]:
    """A session that gets all that it is offered has nothing to gain."""
    return [
        name
        for name, delay in summary.mean_delays.items()
        if _SLOW_FADE <= summary.coherence_slots <= summary.slots / _FADES_SEEN
        and delay is not None
        and delay < _FADES_TO_WAIT * summary.coherence_slots / 2
        and not (name in summary.offered and summary.admitted[name] > 0.9 * summary.offered[name])
    ]
