"""`fadecast ctl`"""

import functools
import json
import re
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce, json_option
from fadecast.adapters.cli.connection import key_options
from fadecast.adapters.monitor.wording import (
    basis,
    frames_line,
    link_name,
    lossiest,
    shortfalls,
    stream_line,
    stream_rows,
    units,
)
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import encoding_of, printable
from fadecast.controller.daemon import wire

if TYPE_CHECKING:
    from fadecast.controller.daemon.security import ClientKeys

Map = dict[str, Any]
_SHARED = "ctl.flags"
_NODES_SHOWN = _LINKS_SHOWN = 12


def _connection_options(command: Callable[..., None]) -> Callable[..., None]:
    control = click.option(
        "--control", "--to", default=wire.CONTROL, show_default=True, metavar="EP", help="The daemon's control socket."
    )
    timeout = click.option("--timeout", default=10.0, show_default=True, metavar="SECONDS", help="How long to wait.")
    return control(timeout(json_option(key_options(command))))


@click.group("ctl", short_help="Ask a running daemon for its status, or change its network.")
@_connection_options
@click.pass_context
def command(context: click.Context, /, **flags: Any) -> None:
    """Send one request to a daemon's control socket. These options may also follow the operation.

    \b
      fadecast ctl status
      fadecast ctl remove-link 2 4
      fadecast ctl add-node 9 noise=0.002
      fadecast ctl add-link 9 1 mean_gain=0.004 --at-slot 8000
      fadecast ctl add-session video 1 7 9 rate_max=2
    """
    context.meta[_SHARED] = flags


def _operation(name: str, show: Callable[[Map], Iterator[str]]) -> Callable[[Callable[..., Map]], click.Command]:
    """Make a subcommand of a function that returns the request. `show` gives the answer's lines."""

    def decorate(request: Callable[..., Map]) -> click.Command:
        @functools.wraps(request)
        def run(**given: Any) -> None:
            context = click.get_current_context()
            flags = dict(context.meta[_SHARED])
            for flag in flags:
                value = given.pop(flag)
                source = context.get_parameter_source("key" if flag == "keys" else flag)
                if source is click.core.ParameterSource.COMMANDLINE:
                    flags[flag] = value
            as_json = flags.pop("as_json")
            answer = _ask(request(**given), **flags)
            if as_json:
                announce({"ok": True} | answer)
            else:
                click.echo("\n".join(map(printable, show(answer))))

        return command.command(name)(_connection_options(run))

    return decorate


def _ask(request: Map, control: str, timeout: float, keys: "ClientKeys | None") -> Map:
    from fadecast.adapters.client.control import Control
    from fadecast.adapters.client.waiting import block

    class AnyRequest(Control):
        def send(self) -> Map:
            return block(self._ask(**request))

    if not timeout > 0:
        raise InputError(f"--timeout is a positive number of seconds, not {timeout}")
    try:
        return AnyRequest(control, keys=keys, timeout=timeout).send()
    except InputError as error:
        raise InputError(printable(str(error))) from None


def _status_lines(status: Map) -> Iterator[str]:
    yield "{nodes} nodes, {links} links, {sessions} sessions, {tones} tones; {policy}, {mode} mode".format(**status)
    label = "none yet" if status["slot"] is None else status["slot"]
    yield f"slot     {label}; " + "seq {seq}, epoch {epoch}; {slots_per_second:,.0f} slots/s".format(**status)
    counts = (
        "rejected",
        "skipped",
        "gaps",
        "rewinds",
        "future_labels",
        "stale_labels",
        "unknown_links",
        "deadline_misses",
        "denied",
        "pending_changes",
        "policy_errors",
    )
    yield "counts   " + ", ".join(f"{key.replace('_', ' ')} {status[key]}" for key in counts if key in status)
    if status["slots"]:
        shown = (f"{key} {1e6 * status['latency'][key]:,.0f}" for key in ("p50", "p90", "p99", "max"))
        yield f"latency  {', '.join(shown)} microseconds"
        yield from _flow_lines(status)
    yield from (f"stream   {stream_line(row)}" for row in stream_rows(status))
    if frames := frames_line(status):
        yield f"frames   {frames}"
    if state := status["state"]:
        saved = "not saved yet" if state["saved_seq"] is None else f"saved at seq {state['saved_seq']}"
        yield f"state    {state['file']}, {saved}" + (
            f"; the last save failed: {state['error']}" * bool(state["error"])
        )
    if status["last_rejection"]:
        yield f"last refusal: {status['last_rejection']}"
    if status["source_silent"]:
        yield f"the source has been silent for {status['idle_seconds']:,.1f} s"
    if status["waiting_for_subscribers"]:
        yield "waiting for a subscriber"
    yield from shortfalls(status)
    yield from status["dropped_changes"]


def _flow_lines(status: Map) -> Iterator[str]:
    if status["utility"] is not None:
        yield f"utility  {status['utility']:.4f} over the last {status['window']:,} slots"
    rate, delay, amount = units(status)
    for session in status["admitted"]:
        figures = {"offered": rate, "waiting": amount, "admitted": rate, "delivered": rate, "backlog": amount}
        values = ((key, unit, status.get(key, {}).get(session)) for key, unit in (figures | {"delay": delay}).items())
        said = (
            f"{key} {unit.number(v) if 'Hz' in unit.name else unit.show(v)}" for key, unit, v in values if v is not None
        )
        yield f"session  {session}: {', '.join(said)}"
    yield f"         {basis(status)}"
    for link in lossiest(status, _LINKS_SHOWN):
        deaf = "; deaf" * link["deaf"]
        yield f"link     {link_name(link)}: loss {link['loss']:.1%}, margin {link['margin_db']:.1f} dB{deaf}"
    if (more := len(status.get("by_link", ())) - _LINKS_SHOWN) > 0:
        yield f"         and {more:,} that lose fewer tones; --json has them all"
    power = status["power"]
    shown = sorted(power, key=power.get, reverse=True)[:_NODES_SHOWN]
    powers = ", ".join(f"{node}: {value:.3g}" for node, value in power.items() if node in shown)
    yield f"power    {powers}" + (f" (the {len(shown)} highest)" if len(shown) < len(power) else "")


def _change_lines(answer: Map) -> Iterator[str]:
    queued = answer["at_slot"] is not None
    yield ("queued for slot {at_slot}" if queued else "applied: epoch {epoch}, from seq {seq}").format(**answer)
    yield from (f"note: {warning}" for warning in answer["warnings"])


def _json_lines(answer: Map) -> Iterator[str]:
    yield from json.dumps(answer["scenario"], indent=2, ensure_ascii=False).split("\n")


def _sentence(template: str) -> Callable[[Map], Iterator[str]]:
    return lambda answer: iter([template.format(**answer)])


def _change(name: str) -> Callable[[Callable[..., Map]], click.Command]:
    """Make a subcommand of a function that returns a change."""

    def decorate(change: Callable[..., Map]) -> click.Command:
        @click.option("--at-slot", type=click.IntRange(0), metavar="N", help="Wait for this slot.")
        @functools.wraps(change)
        def request(at_slot: int | None, **given: Any) -> Map:
            return change(**given) | {"op": "topology"} | ({} if at_slot is None else {"at_slot": at_slot})

        return _operation(name, _change_lines)(request)

    return decorate


def _settings(words: tuple[str, ...], **named: object) -> Map:
    """A table from KEY=VALUE words. A value is a number, true, false, a word, or several with commas between."""
    table = dict(named)
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"{word!r} is not a setting; write KEY=VALUE")
        if key in table:
            raise InputError(f"{key!r} is given twice")
        values = [_value(part.strip()) for part in text.strip("[] ").split(",")]
        table[key] = values if len(values) > 1 else values[0]
    return table


def _value(text: str) -> object:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


_settings_argument = click.argument("settings", nargs=-1, metavar="[KEY=VALUE]...")


@_operation("status", _status_lines)
def status() -> Map:
    """Show counters, latency, rates and anything amiss."""
    return {"op": "status"}


@_operation("scenario", _json_lines)
def scenario() -> Map:
    """Show the present network and the changes that wait."""
    return {"op": "scenario"}


@_operation("snapshot", _sentence("saved seq {seq}, epoch {epoch} to {file}"))
def snapshot() -> Map:
    """Write the state file, and wait until it is on disk."""
    return {"op": "snapshot"}


@_operation("configure", _sentence("multipliers: {multipliers}, prices: {prices}"))
@click.option("--multipliers/--no-multipliers", default=None, help="Add all the multipliers to `iterates`.")
@click.option("--prices", type=click.IntRange(0), metavar="N", help="Add prices to every Nth `power`; 0 for never.")
def configure(**wanted: object) -> Map:
    """Choose what else is published."""
    return {"op": "configure"} | {key: value for key, value in wanted.items() if value is not None}


@_change("add-node")
@click.argument("node")
@_settings_argument
def add_node(node: str, settings: tuple[str, ...]) -> Map:
    """Add or replace a node: add-node 9 position=120,40"""
    return {"add": {"nodes": [_settings(settings, id=node)]}}


@_change("add-link")
@click.argument("ends", nargs=2, metavar="A B")
@_settings_argument
def add_link(ends: tuple[str, str], settings: tuple[str, ...]) -> Map:
    """Add or replace a link: add-link 9 1 mean_gain=0.004"""
    return {"add": {"links": [_settings(settings, between=ends)]}}


@_change("add-session")
@click.argument("session")
@click.argument("source")
@click.argument("words", nargs=-1, required=True, metavar="SINK... rate_max=R [KEY=VALUE]...")
def add_session(session: str, source: str, words: tuple[str, ...]) -> Map:
    """Add or replace a session: add-session s3 1 7 9 rate_max=2"""
    settings = tuple(word for word in words if "=" in word)
    sinks = [word for word in words if "=" not in word]
    return {"add": {"sessions": [_settings(settings, id=session, source=source, sinks=sinks)]}}


@_change("remove-node")
@click.argument("nodes", nargs=-1, required=True)
def remove_node(nodes: tuple[str, ...]) -> Map:
    """Remove nodes, and their links."""
    return {"remove": {"nodes": nodes}}


@_change("remove-link")
@click.argument("ends", nargs=2, metavar="A B")
def remove_link(ends: tuple[str, str]) -> Map:
    """Remove the link between A and B."""
    return {"remove": {"links": [ends]}}


@_change("remove-session")
@click.argument("sessions", nargs=-1, required=True)
def remove_session(sessions: tuple[str, ...]) -> Map:
    """Remove sessions."""
    return {"remove": {"sessions": sessions}}


@_change("apply")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def apply(file: Path) -> Map:
    """Apply several edits as one change, from a TOML file.

    FILE has `add`, `remove` and optionally `at_slot`, like one of a scenario's [[events]].
    """
    from fadecast.controller.network.reading import parse_change
    from fadecast.controller.network.units import UnknownRadioError

    with file.open("rb") as opened:
        data = opened.read(wire.FRAME_BYTES + 1)
    try:
        if len(data) > wire.FRAME_BYTES:
            raise InputError(f"past the limit of {wire.FRAME_BYTES >> 20} MiB for a change")
        if not (table := tomllib.loads(re.sub(r"\r+\n?", "\n", data.decode(encoding_of(data))).rstrip("\x1a"))):
            raise InputError("holds no change")
        return parse_change(table).as_map()
    except UnknownRadioError:  # The daemon knows its radio, so it converts and checks the change.
        return {key.strip().lower(): value for key, value in table.items()}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: {error}") from None
