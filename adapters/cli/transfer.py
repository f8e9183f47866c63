"""`fadecast transfer`."""

import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import click

from fadecast.adapters.cli.common import announce, json_option, policy_options, progress
from fadecast.adapters.cli.conditions import radio_options
from fadecast.adapters.cli.connection import key_options
from fadecast.adapters.cli.sources import optional_source, source_options
from fadecast.adapters.coding.packet import FIXED_BYTES, MOST_PACKET_BYTES, MOST_PACKETS
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.text import printable
from fadecast.controller.network.display import delay_unit, rate_unit
from fadecast.controller.policies.options import Options

if TYPE_CHECKING:
    from fadecast.adapters.coding.schedules import Sending, Step
    from fadecast.adapters.coding.transfer import Settings, Transfer
    from fadecast.adapters.experiment.conditions import Conditions
    from fadecast.controller.daemon.security import ClientKeys
    from fadecast.controller.network.scenario import Scenario
    from fadecast.controller.network.schema import Radio, Session

log = logging.getLogger(__name__)
PATIENCE = 50_000
_MOST_SYMBOLS = 10**12
_SLOTS_A_REDRAW = 16
_LONGEST_WAIT = 86_400.0
_NS3_GENERATION, _NS3_PACKET_BYTES = 64, 2_000
_FRAMING_BYTES = 8
"""At most, to mark a packet's session and length in its frame."""


class _Schedule(NamedTuple):
    scenario: "Scenario"
    steps: Callable[["Sending"], Iterable["Step"]]
    endless: bool
    framed: bool = False
    inputs: Sequence[Path | str] = ()
    rooms: Sequence[int] = ()
    """The bytes that a slot holds in each mode, where that is a hard limit."""


@optional_source
@click.command(short_help="Carry files to their sinks by network coding.")
@click.argument("scenario", required=False)
@source_options
@click.option("--send", "sends", multiple=True, required=True, metavar="SESSION=FILE", help="Once for each session.")
@click.option("--into", type=click.Path(path_type=Path, file_okay=False), required=True, help="Folder of the copies.")
@click.option(
    "--symbols",
    type=click.IntRange(1, _MOST_SYMBOLS),
    metavar="N",
    help="Symbols a slot on each tone, so that an amount of 1 is N bits.  [default: tone_hz x slot_seconds]",
)
@click.option("--loss", default=0.0, metavar="P", help="Chance that a receiver misses a packet, such as 0.05.")
@click.option("--packet-bytes", type=click.IntRange(1, MOST_PACKET_BYTES), metavar="N", help="Fix a packet's payload.")
@click.option("--generation-size", type=click.IntRange(1, MOST_PACKETS), metavar="N", help="Fix packets a generation.")
@click.option(
    "--patience",
    type=click.IntRange(min=1),
    metavar="SLOTS",
    help=f"Give up when no sink has learnt anything for so long.  [default: {PATIENCE:,}, if the slots have no end]",
)
@policy_options
@radio_options
@click.option("--ns3", is_flag=True, help="Send the packets through Wi-Fi radios in ns-3, with no SOURCE.")
@click.option("--error-model", type=click.Choice(["default", "nist"], case_sensitive=False), help="That of --ns3.")
@click.option("--from", "endpoint", metavar="EP", help="Follow this daemon's decisions, with no SCENARIO or SOURCE.")
@click.option("--timeout", default=30.0, show_default=True, metavar="SECONDS", help="How long to wait for the daemon.")
@key_options
@click.option("--out", type=click.Path(path_type=Path, dir_okay=False), help="Write the decisions, a JSON line a slot.")
@json_option
def command(
    scenario: str | None,
    source: SourceRequest,
    sends: tuple[str, ...],
    into: Path,
    options: Options,
    conditions: "Conditions",
    ns3: bool,
    error_model: str | None,
    symbols: int | None,
    endpoint: str | None,
    timeout: float,
    keys: "ClientKeys | None",
    out: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Carry files by random linear network coding, over an emulated medium that follows the controller's decisions.

    Each sink's copy appears as INTO/SESSION/SINK once it is whole. The exit status is 1 if any is not.

    \b
      fadecast transfer paper8 rayleigh --policy learned --send s1=photo.jpg --into copies --symbols 8192
      fadecast transfer wifi8 --ns3 --policy learned --send s1=photo.jpg --into copies
      fadecast transfer --from tcp://127.0.0.1:5761 --send s1=photo.jpg --into copies --symbols 8192
    """
    from fadecast.adapters.coding.transfer import Settings, Transfer
    from fadecast.controller.basics.files import replacing

    if not 0 <= flags["loss"] < 1:
        raise InputError(f"--loss is a probability from 0 to below 1, such as 0.05 for 5%, not {flags['loss']:g}")
    if error_model and not ns3:
        raise InputError("--error-model is ns-3's; add --ns3")
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        if endpoint is None and ns3:
            schedule = _ns3(scenario, source, options, conditions, error_model or "default", stack)
        elif endpoint is None:
            schedule = _own_controller(scenario, source, options, conditions)
        elif ns3 or conditions.age or conditions.error_db:
            raise InputError("with --from, the daemon's source plays the radios; leave out --ns3, --age and --error-db")
        elif scenario or options != Options() or source != SourceRequest("", source.slots, source.seed):
            raise InputError("with --from, the daemon has the scenario, the source and the policy; leave them out")
        else:
            schedule = _daemon(endpoint, keys, timeout, source.slots, stack)
        radio = schedule.scenario.radio
        settings = Settings(
            symbols or _symbols(radio), seed=source.seed, framed=schedule.framed, tone_hz=radio.tone_hz, **flags
        )
        if schedule.rooms:
            settings = _fitted(settings, schedule.rooms)
        if schedule.endless and settings.patience is None:
            settings = replace(settings, patience=PATIENCE)
        files = _files(sends, schedule.scenario)
        transfer = stack.enter_context(closing(Transfer(files, into, settings, schedule.inputs)))
        if out and out.resolve() in {path.resolve() for path in transfer.paths.values()}:
            raise InputError(f"--out {out} is where a sink's copy goes; choose another")
        lines = stack.enter_context(replacing(out, [*schedule.inputs, *files.values()])) if out else None
        try:
            if endpoint is not None:
                click.echo(printable(f"following {endpoint}"), err=as_json)
            stopped = _run(transfer, schedule.steps(transfer.sending), lines)
        except TimeoutError as error:
            stopped = str(error)
        except KeyboardInterrupt:
            stopped = "it was interrupted"
    _show(transfer, radio, stopped, as_json)


def _own_controller(
    scenario: str | None, source: SourceRequest, options: Options, conditions: "Conditions"
) -> _Schedule:
    from fadecast.adapters.coding.schedules import decided
    from fadecast.controller.network.reading import load_scenario
    from fadecast.controller.runtime.engine import Engine

    if not (scenario and source.name):
        raise InputError("give a SCENARIO and a SOURCE, such as `paper8 rayleigh`, or follow a daemon with --from")
    network = load_scenario(scenario)
    conditions.check(network)
    channels, engine = source.open(network), Engine(network, options)
    return _Schedule(
        network,
        lambda sending: decided(engine, channels, sending, conditions, source.seed),
        endless=channels.slots is None,
        framed=network.radio.feedback,
        inputs=(scenario, *channels.files),
    )


def _ns3(
    scenario: str | None, flags: SourceRequest, options: Options, conditions: "Conditions", model: str, stack: ExitStack
) -> _Schedule:
    from fadecast.adapters.coding.schedules import through_ns3
    from fadecast.adapters.ns3.radios import Radios
    from fadecast.controller.network.reading import load_scenario
    from fadecast.controller.runtime.engine import Engine

    if not scenario or flags != SourceRequest("", flags.slots, flags.seed, doppler=flags.doppler):
        raise InputError("with --ns3, give a SCENARIO and no SOURCE; ns-3 takes only --slots, --seed and --doppler")
    network = load_scenario(scenario)
    conditions.check(network)
    radios = stack.enter_context(Radios(network, error_model=model, doppler=flags.doppler, seed=flags.seed))
    engine = Engine(network, options)
    return _Schedule(
        network,
        lambda sending: through_ns3(engine, radios, sending, conditions, flags.seed, flags.slots),
        endless=flags.slots is None,
        framed=True,
        inputs=(scenario,),
        rooms=list(radios.room.values()),
    )


def _fitted(settings: "Settings", rooms: Sequence[int]) -> "Settings":
    """By default, the largest packet that every mode can carry."""
    count = settings.generation_size or _NS3_GENERATION
    header = FIXED_BYTES + count + _FRAMING_BYTES
    size = settings.packet_bytes or min(max(min(rooms) - header, 1), _NS3_PACKET_BYTES)
    if size + header > max(rooms):
        raise InputError(
            f"a packet of {size:,} bytes with a header of {header} does not fit in a slot, which holds {max(rooms):,} "
            "at most; lower --packet-bytes or --generation-size, or lengthen slot_seconds"
        )
    return replace(settings, packet_bytes=size, generation_size=count)


def _daemon(endpoint: str, keys: "ClientKeys | None", timeout: float, slots: int | None, stack: ExitStack) -> _Schedule:
    from fadecast.adapters.client import Subscriber
    from fadecast.adapters.coding.schedules import followed
    from fadecast.controller.network.reading import parse_scenario

    if not 0 < timeout <= _LONGEST_WAIT:
        raise InputError(f"--timeout is above 0 and at most {_LONGEST_WAIT:,.0f} seconds, not {timeout:g}")
    subscriber = stack.enter_context(Subscriber(endpoint, keys=keys, timeout=timeout))
    network = parse_scenario(subscriber.scenario)
    if network.radio.feedback:
        log.warning("only the daemon's source knows which tones are lost, so here all arrive but for --loss")
    if any(session.offered for session in network.sessions):
        log.warning("a session with offered = true carries only as much as the daemon's source offers")
    return _Schedule(network, lambda _: followed(subscriber, slots), slots is None)


def _symbols(radio: "Radio") -> int:
    if not (radio.tone_hz and radio.slot_seconds):
        raise InputError("give --symbols, such as 8192, or tone_hz and slot_seconds in the scenario's [radio]")
    return min(max(round(radio.tone_hz * radio.slot_seconds), 1), _MOST_SYMBOLS)


def _files(sends: Sequence[str], scenario: "Scenario") -> dict["Session", Path]:
    """The file of each session that is named, with the session as it first appears."""
    sessions: dict[str, Session] = {}
    for _, topology in scenario.timeline():
        sessions = {session.id: session for session in topology.sessions} | sessions
    files = {}
    for send in sends:
        # An id, like a path, may hold "=" itself.
        name = max((name for name in sessions if send.startswith(f"{name}=")), key=len, default=send.split("=")[0])
        if not (path := send[len(name) + 1 :]):
            raise InputError(f"--send takes SESSION=FILE, not {send!r}")
        if name not in sessions:
            known = suggestion(name, sessions) or f"; it has {', '.join(map(repr, sessions)) or 'none'}"
            raise InputError(f"--send names the session {name!r}, which the scenario lacks{known}")
        if sessions[name] in files:
            raise InputError(f"--send names the session {name!r} twice; a session carries one file")
        files[sessions[name]] = Path(os.path.expanduser(path))  # noqa: PTH111  A shell leaves the ~ in s1=~/file.
    return files


def _run(transfer: "Transfer", steps: Iterable["Step"], lines: BinaryIO | None) -> str | None:
    with progress(transfer.total_bytes, "decoding", unit="B") as bar:

        def watch(step: "Step") -> None:
            if lines:
                lines.write(json.dumps(step.decisions, separators=(",", ":")).encode() + b"\n")
            if transfer.slots % _SLOTS_A_REDRAW == 0:
                bar.set_postfix_str(f"slot {transfer.slots:,}", refresh=False)
                bar.update(transfer.decoded_bytes - bar.n)

        return transfer.run(steps, watch)


def _show(transfer: "Transfer", radio: "Radio", stopped: str | None, as_json: bool) -> None:
    sessions = transfer.report()
    if as_json:
        announce({"slots": transfer.slots, "complete": not stopped, "stopped": stopped, "sessions": sessions})
    else:
        click.echo("\n".join(map(printable, [f"{transfer.slots:,} slots", *_tables(sessions, radio)])))
    if stopped:
        lines = [f"fadecast: the transfer is incomplete after {transfer.slots:,} slots: {stopped}"]
        click.echo("\n".join(map(printable, [*lines, *_shortfalls(sessions, transfer.paths)])), err=True)
        sys.exit(1)


def _tables(sessions: dict[str, Any], radio: "Radio") -> Iterator[str]:
    for name, session in sessions.items():
        yield ""
        yield (
            f"{name}: {session['bytes']:,} bytes, in generations of {session['generation_size']} packets "
            f"of {session['packet_bytes']:,} bytes"
        )
        width = max(map(len, ["sink", *session["sinks"]]))
        rate, wait = rate_unit(radio, max(got["goodput"] for got in session["sinks"].values())), delay_unit(radio)
        titles = f"{'goodput, ' + rate.name:>17}  overhead  {'delay, ' + wait.name:>12}"
        yield f"  {'sink':<{width}}  {'bytes':>13}  {'slots':>9}  {titles}  copy"
        for sink, got in session["sinks"].items():
            overhead = "-" if got["overhead"] is None else f"{got['overhead']:.1%}"
            delay = "-" if got["delay_slots"] is None else f"{got['delay_slots'] * wait.factor:,.0f}"
            yield (
                f"  {sink:<{width}}  {got['bytes']:>13,}  {got['slots']:>9,}  {got['goodput'] * rate.factor:>17.4g}  "
                f"{overhead:>8}  {delay:>12}  {got['path'] or 'none'}"
            )
        yield (
            f"  on the air: {session['sent_bytes']:,} of {int(session['allowed_bytes']):,} bytes allowed, "
            f"{session['header_bytes']:,} of them headers"
        )
        yield f"  feedback:   {session['feedback_bytes']:,} bytes, not charged to the channel"


def _shortfalls(sessions: dict[str, Any], paths: dict[tuple[str, str], Path]) -> Iterator[str]:
    for name, session in sessions.items():
        for sink, got in session["sinks"].items():
            state = "is complete" if got["complete"] else "is out of reach" if got["out_of_reach"] else "has no copy"
            yield f"  sink {sink!r} of {name!r} decoded {got['bytes']:,} of {session['bytes']:,} bytes, and {state}"
            if not got["complete"] and got["innovative"]:
                yield f"    it has {got['innovative']:,} of the {session['file_packets']:,} packets that it needs"
            if not got["complete"] and paths[name, sink].exists():
                yield f"    {paths[name, sink]} is from before this run"
