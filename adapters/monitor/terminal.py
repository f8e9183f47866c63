"""A daemon's figures as text. Ids go in as `Text`, so that brackets in them are never read as markup."""

from collections.abc import Iterator
from typing import Any

from rich.bar import Bar
from rich.columns import Columns
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from fadecast.adapters.monitor.board import Board
from fadecast.adapters.monitor.wording import (
    Stats,
    StreamRow,
    basis,
    frames_line,
    link_name,
    lossiest,
    stream_line,
    stream_rows,
    units,
)
from fadecast.controller.basics.text import printable
from fadecast.controller.network.display import Unit

_COLOURS = {"waiting": "yellow", "live": "green", "idle": "yellow", "quiet": "red"}
_ROWS = 10
_NOTES = 4


def screen(board: Board) -> RenderableType:
    return Group(*_sections(board))


def one_line(board: Board) -> str:
    """For a log or a pipe."""
    stats, (state, detail) = board.stats, board.health()
    if state in ("waiting", "quiet") or not stats:
        return printable(f"{state}: {detail}")
    figures = f"{state}: {stats['seq']:,} slots, {stats['slots_per_second']:,.0f}/s; {delivery(stats)}"
    streams = *map(stream_line, stream_rows(stats)[: 2 * _ROWS]), frames_line(stats)
    return printable("; ".join(filter(None, (figures, *streams, _counters(stats), detail, *board.notices()))))


def delivery(stats: Stats) -> str:
    unit = units(stats).rate
    rates = [f"{session} {_figure(rate, unit)}" for session, rate in stats["delivered"].items()]
    shown = ", ".join(rates[:_ROWS] + ["..."] * (len(rates) > _ROWS))
    shown += f" {unit.name}, {'as reported' if stats.get('feedback') else 'by the model'}" if rates else "nothing"
    return f"delivered {shown}; power {sum(stats['power'].values()):#.3g}; utility {_utility(stats)}"


def figures(stats: Stats, scenario: dict[str, Any]) -> Iterator[RenderableType]:
    """What the sessions got, the nodes spent and the links lost."""
    rate, _, amount = units(stats)
    yield Text(f"Means over the last {stats['window']:,} slots, in {rate.name}. Queues are in {amount.name}.", "dim")
    yield _sessions(stats, scenario)
    yield Text(basis(stats), "dim")
    yield ""
    yield Columns([_powers(stats["power"]), *([_links(stats)] if stats.get("by_link") else [])], padding=(1, 3))
    yield ""
    yield Text.assemble(("utility ", "bold"), _utility(stats))


def _sections(board: Board) -> Iterator[RenderableType]:
    stats, (state, detail) = board.stats, board.health()
    if stats and not detail:
        detail = f"{stats['policy']}, {stats['slots_per_second']:,.0f} slots a second"
    count = f"{board.seq:,} slots; " if board.seq else ""
    yield Text.assemble((f" {state} ", f"reverse {_COLOURS[state]}"), " ", count, printable(detail))
    if rows := stream_rows(stats):
        yield ""
        yield _streams(rows)
        yield Text(frames_line(stats), "dim")
    if stats.get("window"):
        yield ""
        yield from figures(stats, board.scenario)
    if stats:
        yield Text(_counters(stats))
    for notice in list(board.notices())[:_NOTES]:
        yield Text(printable(notice), "yellow")
    for change in list(board.changes)[-_NOTES:]:
        yield Text(printable(f"after {change['seq']:,} slots: {change['text']}"), "dim")


def _sessions(stats: Stats, scenario: dict[str, Any]) -> Table:
    (rate, delay, amount), offered = units(stats), stats.get("offered")
    columns = {"offered": rate, "waiting": amount} if offered else {}
    columns |= {"admitted": rate, "delivered": rate, "backlog": amount}
    table = _table("session", "route", numbers=(*columns, "delay"))
    routes = {session["id"]: f"{session['source']} > {', '.join(session['sinks'])}" for session in scenario["sessions"]}
    for session in list(stats["delivered"])[:_ROWS]:
        cells = (_figure(stats[key].get(session), unit) for key, unit in columns.items())
        waits = stats.get("delay", {}).get(session)
        table.add_row(_id(session), _id(routes.get(session, "")), *cells, "-" if waits is None else delay.show(waits))
    if (more := len(stats["delivered"]) - _ROWS) > 0:
        table.add_row(Text(f"{more:,} more", "dim"))
    return table


def _streams(rows: list[StreamRow]) -> Table:
    table = _table("stream", "", numbers=StreamRow._fields[2:])
    for row in rows[: 2 * _ROWS]:
        table.add_row(*map(_id, row))
    if (more := len(rows) - 2 * _ROWS) > 0:
        table.add_row(Text(f"{more:,} more", "dim"))
    return table


def _powers(power: dict[str, float]) -> Table:
    highest = sorted(power, key=power.__getitem__, reverse=True)[:_ROWS]
    table = _table("node", numbers=("power",))
    table.add_column(f"the {_ROWS} highest of {len(power):,}" if len(power) > _ROWS else "")
    for node, mean in power.items():
        if node in highest:
            table.add_row(_id(node), f"{mean:#.3g}", Bar(power[highest[0]] or 1, 0, mean, width=24, color="cyan"))
    return table


def _links(stats: Stats) -> Table:
    count = len(stats["by_link"])
    table = _table(f"{_ROWS} of {count:,} links" if count > _ROWS else "link", numbers=("loss", "margin"))
    for link in lossiest(stats, _ROWS):
        loss = Text("deaf", "red") if link["deaf"] else f"{link['loss']:.0%}"
        table.add_row(_id(link_name(link)), loss, f"{link['margin_db']:.1f} dB")
    return table


def _figure(value: float | None, unit: Unit) -> str:
    if value is None:
        return "-"
    return f"{scaled:,.0f}" if (scaled := value * unit.factor) >= 99.95 else f"{scaled:#.3g}"


def _table(*names: str, numbers: tuple[str, ...]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for name in names:
        table.add_column(name, no_wrap=True, max_width=28)
    for name in numbers:
        table.add_column(name, justify="right")
    return table


def _id(text: str) -> Text:
    return Text(printable(text))


def _utility(stats: Stats) -> str:
    return "not known yet" if stats["utility"] is None else f"{stats['utility']:.3f}"


def _counters(stats: Stats) -> str:
    latency = stats["latency"]
    times = latency["count"] and f"latency {1e6 * latency['p50']:,.0f} us, p99 {1e6 * latency['p99']:,.0f} us; "
    late = f"{stats['deadline_misses']:,} late, " if stats["slot_seconds"] else ""
    return f"{times or ''}{late}{stats['rejected']:,} refused, {stats['skipped']:,} skipped, {stats['epoch']:,} changes"
