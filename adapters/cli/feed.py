"""`fadecast feed`."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import click

from fadecast.adapters.cli.connection import control_option, key_options
from fadecast.adapters.cli.sources import source_options, with_progress
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire

if TYPE_CHECKING:
    from fadecast.adapters.client import Sender
    from fadecast.channel_sources.source import Source
    from fadecast.controller.basics.arrays import Floats
    from fadecast.controller.daemon.security import ClientKeys
    from fadecast.controller.network.scenario import Scenario

log = logging.getLogger(__name__)
_QUIET_SECONDS = 2.0
_INTERRUPTED = 130


def _positive(_context: click.Context, _parameter: click.Parameter, value: float | None) -> float | None:
    if value is not None and not value > 0:
        raise click.BadParameter(f"it must be above 0, not {value:g}")
    return value


@click.command()
@source_options
@click.option(
    "--scenario",
    metavar="FILE",
    help="Gives a synthetic source its links; a trace is checked against it. By default, the daemon's.",
)
@click.option("--to", default=wire.CHANNELS, show_default=True, metavar="EP", help="The daemon's channels socket.")
@control_option
@click.option("--rate", type=float, callback=_positive, metavar="HZ", help="Send this many slots a second.")
@click.option("--speed", type=float, callback=_positive, metavar="X", help="Send at X times the trace's own pace.")
@click.option("--age", type=click.IntRange(0, 10_000), metavar="N", help="With feedback: send gains N slots late.")
@click.option("--error-db", type=click.FloatRange(0, 100), metavar="X", help="With feedback: their error's deviation.")
@click.option(
    "--timeout",
    default=120.0,
    show_default=True,
    callback=_positive,
    metavar="SECONDS",
    help="Give up when the daemon takes nothing for this long. inf waits for ever.",
)
@key_options
def command(
    source: SourceRequest,
    scenario: str | None,
    to: str,
    control: str | None,
    rate: float | None,
    speed: float | None,
    age: int | None,
    error_db: float | None,
    timeout: float,
    keys: "ClientKeys | None",
) -> None:
    """Stream channel gains to a running daemon.

    SOURCE is a trace, a plug-in, or rayleigh, rice or nakagami, which run until Ctrl-C unless --slots is given. With
    neither --rate nor --speed, slots go as fast as the daemon takes them. It ends once the daemon has them all,
    and fails if the daemon says that it refuses them.

    For a daemon with feedback, it stands in for the radios: SOURCE is the true channel, and it reports what arrived.
    A recording's own reports and offers are sent as they were.

    \b
      fadecast feed rayleigh --scenario paper8 --rate 1000
      fadecast feed trace.k7.gz --speed 60 --loop
    """
    from fadecast.adapters.client import Sender, Subscriber
    from fadecast.adapters.client.acceptance import checked, find_daemon
    from fadecast.channel_sources.pacing import paced
    from fadecast.controller.network.reading import load_scenario, parse_scenario

    if rate and speed:
        raise InputError("--rate and --speed both set the pace; give one")
    own, asked = load_scenario(scenario) if scenario else None, age is not None or error_db is not None
    daemon = find_daemon(to, control, keys, timeout if asked or (own and own.radio.feedback) else None)
    theirs = parse_scenario(daemon.scenario) if daemon else None
    channels = source.open(own) if own or not theirs else _opened_for_daemon(source, theirs)
    plays = theirs is not None and theirs.radio.feedback and (asked or not channels.messages)
    if asked and not plays:
        lack = "feedback = true in the daemon's scenario" if theirs else "the daemon's control socket; see --control"
        raise InputError(f"--age and --error-db need {lack}")
    if (expected := theirs or own) and (asked or not channels.messages):
        _warn_of_unsent(expected, plays)
    if speed and not channels.timed:
        raise InputError(f"{source.name} has no time stamps, so no pace of its own; give --rate or --slot-seconds")
    notice = threading.Timer(_QUIET_SECONDS, log.warning, ("waiting for `fadecast serve` at %s", to))
    sent = 0
    try:
        with ExitStack() as stack:
            sender = stack.enter_context(Sender(to, keys=keys, timeout=timeout))
            count = stack.enter_context(checked(sender, to, control, keys, len(channels.links), channels.tones))
            send = _sending(sender, channels)
            if daemon and plays:
                from fadecast.adapters.experiment.closed_loop import ClosedLoop
                from fadecast.adapters.experiment.remote import RemoteDecider
                from fadecast.adapters.experiment.threshold import ThresholdMedium

                subscriber = stack.enter_context(Subscriber(daemon.publish, keys=keys, timeout=timeout))
                decider, medium = RemoteDecider(sender, subscriber), ThresholdMedium(channels.links)
                send = ClosedLoop(decider, medium, age or 0, error_db or 0.0, source.seed).play
                log.info("standing in for the radios, with --age %d and --error-db %g", age or 0, error_db or 0)
            notice.start()
            for gains in paced(with_progress(channels, "feeding"), rate, speed):
                send(gains)
                sent += 1
                if sent == 1:
                    notice.cancel()
                count()
    except KeyboardInterrupt:
        log.info("stopped at slot %d", sent)
        # Ctrl-C is how an endless source is meant to end.
        raise SystemExit(_INTERRUPTED if channels.slots else 0) from None
    finally:
        notice.cancel()
    log.info("sent %s slots to %s", f"{sent:,}", to)


def _opened_for_daemon(source: SourceRequest, scenario: "Scenario") -> "Source":
    """A trace that does not fit is sent as it is, since the network may yet change. The daemon says what it refuses."""
    try:
        return source.open(scenario)
    except InputError:
        with suppress(InputError):
            return source.open()
        raise


def _warn_of_unsent(scenario: "Scenario", plays: bool) -> None:
    if scenario.radio.feedback and not plays:
        log.warning("no reports are sent, so nothing will count as delivered; with --control, feed plays the radios")
    if offered := [session.id for session in scenario.sessions if session.offered]:
        log.warning("no offers are sent, so the sessions with offered = true admit nothing: %.200r", offered)


def _sending(sender: "Sender", channels: "Source") -> Callable[["Floats"], object]:
    """What sends the next slot, given its gains. A recording's messages take their place."""
    if not channels.messages:
        return lambda gains: sender.send(channels.links, gains)
    from fadecast.adapters.client.sender import replay

    messages = channels.messages()
    return lambda _: replay(sender, next(messages))
