"""What `ctl status`, `watch` and the dashboard all say of a daemon's `stats`. An older daemon's lack some keys."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fadecast.controller.network.display import Unit, delay_unit, rate_unit

Stats = dict[str, Any]
_NAMED = 6


class Units(NamedTuple):
    rate: Unit
    delay: Unit
    amount: Unit


class StreamRow(NamedTuple):
    stream: str
    end: str
    rate: str
    delay: str
    datagrams: str
    lost: str
    """Dropped by a source, or missed by a sink."""


def units(stats: Stats) -> Units:
    radio = stats.get("units", {})
    bits = (radio.get("tone_hz") or 0) * (radio.get("slot_seconds") or 0)
    rate = rate_unit(radio, max(stats.get("admitted", {}).values(), default=1.0))
    return Units(rate, delay_unit(radio), Unit("kbit", bits / 1e3) if bits else Unit("bit/s/Hz x slots", 1.0))


def basis(stats: Stats) -> str:
    """How far `delivered`, the backlog and the delay are measured."""
    if stats.get("feedback"):
        said = "Delivered data, backlog and delay follow the radios' reports."
    else:
        said = "Delivered data, backlog and delay are a model: with no reports from radios, all that is sent arrives."
    if stats.get("delay_max") and stats["policy"] == "algorithm1":
        said += " algorithm1 honours delay_max only as far as its steps allow."
    return said


def shortfalls(stats: Stats) -> Iterator[str]:
    """Who does not get what they should, and why."""
    left_out = stats.get("left_out", {})
    yield from stats.get("reasons") or (f"{session} cannot reach {some(sinks)}" for session, sinks in left_out.items())
    yield from stats.get("starved", {}).values()
    yield from missed_lines(stats.get("missed", {}), stats.get("units", {}))
    for session in stats.get("unmet_minimum", ()):
        waived = session in stats.get("waived_minimum", ())
        yield f"{session} gets less than its rate_min" + ", which is set aside as out of reach" * waived
    for session in stats.get("unmet_delay", ()):
        yield f"{session} does not meet its delay_max of {units(stats).delay.show(stats['delay_max'][session])}"
    if slow := [node for node, frames in stats.get("frames", {}).items() if frames["too_slow"]]:
        yield f"the slot is too short for the machine of node {some(slow)}: many frames are late"
    if stats.get("awaiting_reports"):
        yield "the scenario has feedback, but no report has come, so nothing counts as delivered"
    elif deaf := [link_name(link) for link in stats.get("by_link", ()) if link["deaf"]]:
        yield f"deaf, and probed now and then: {some(deaf)}"


def stream_rows(stats: Stats) -> list[StreamRow]:
    """What the nodes say that each source took in and each sink put out, over their last second."""
    inputs, outputs, rows = stats.get("inputs", {}), stats.get("outputs", {}), []
    for session in inputs | outputs:
        ends = [("in", inputs[session])] if session in inputs else []
        for end, figures in ends + [(f"out at {sink}", figures) for sink, figures in outputs.get(session, {}).items()]:
            rate = rate_unit({"tone_hz": 1.0}, figures["rate"]).show(figures["rate"])
            delay = "" if figures.get("delay") is None else f"{1000 * figures['delay']:,.0f} ms"
            lost = figures.get("dropped", figures.get("missed"))
            rows.append(StreamRow(session, end, rate, delay, f"{figures['datagrams']:,.0f}", f"{lost:,.0f}"))
    return rows


def stream_line(row: StreamRow) -> str:
    return ", ".join(filter(None, (f"{row.stream} {row.end} {row.rate}", row.delay, f"{row.lost} lost")))


def frames_line(stats: Stats) -> str:
    """Empty unless nodes report."""
    nodes = stats.get("frames", {}).values()
    sent, late, *bad = (sum(node[key] for node in nodes) for key in ("sent", "late", "damaged", "stale", "foreign"))
    said = f"{len(nodes):,} nodes: {late:,.0f} of {sent + late:,.0f} frames late, {sum(bad):,.0f} dropped as unsound"
    return said if nodes else ""


def missed_lines(missed: Mapping[str, Mapping[str, float]], radio: Mapping[str, Any]) -> Iterator[str]:
    unit = units({"units": radio}).amount
    for session, sinks in missed.items():
        amounts = some([f"{sink} missed {unit.show(amount)}" for sink, amount in sinks.items()])
        yield f"of {session}, {amounts} while absent or out of reach"


def lossiest(stats: Stats, count: int) -> list[dict[str, Any]]:
    """By the tones lost, not by their share, or else links that were tried once would fill the list."""
    return sorted(stats.get("by_link", ()), key=lambda link: (not link["deaf"], -link["loss"] * link["tones"]))[:count]


def link_name(link: dict[str, Any]) -> str:
    return f"{link['from']} > {link['to']}"


def some(names: list[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {more:,} more" if more > 0 else "")
