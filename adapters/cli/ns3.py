"""`fadecast ns3`"""

import json
import math
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce, json_option, progress
from fadecast.adapters.cli.connection import key_options
from fadecast.adapters.cli.sources import ENDLESS_SLOTS
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire

if TYPE_CHECKING:
    from fadecast.controller.daemon.security import ClientKeys
    from fadecast.controller.network.schema import Radio

_FILE = click.Path(dir_okay=False, path_type=Path)
_INTERRUPTED = 130


class _Between(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if math.isnan(number):  # It passes any range.
            self.fail("nan is not a number", param, ctx)
        return number


@click.command(short_help="Let Wi-Fi radios in ns-3 feed a daemon and carry out its decisions.")
@click.argument("scenario")
@click.option("--to", default=wire.CHANNELS, show_default=True, metavar="EP", help="The daemon's channels socket.")
@click.option("--from", "publish", default=wire.PUBLISH, show_default=True, metavar="EP", help="Its decisions socket.")
@click.option(
    "--slots", type=click.IntRange(1, 2**32), default=ENDLESS_SLOTS, show_default=True, metavar="N", help="How many."
)
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, metavar="N", help="Seed of ns-3 [default: 0].")
@click.option(
    "--error-model",
    type=click.Choice(["default", "nist"], case_sensitive=False),
    default="default",
    show_default=True,
    help="ns-3's model of which frames arrive.",
)
@click.option("--doppler", type=_Between(0, 1e6, min_open=True), metavar="HZ", help="Correlate the fading in time.")
@click.option("--age", type=click.IntRange(0, 10_000), default=0, metavar="N", help="Tell gains this many slots late.")
@click.option("--error-db", type=_Between(0, 100), default=0.0, metavar="X", help="Tell gains with this normal error.")
@click.option("--gains", "gains_path", type=_FILE, metavar="FILE.npz", help="Write the true gains.")
@click.option("--out", type=_FILE, metavar="FILE.jsonl", help="Write the decisions, with what was received.")
@click.option("--program", type=_FILE, metavar="FILE.cc", help="Build this edited copy of radios.cc.")
@click.option(
    "--timeout",
    type=_Between(0, min_open=True),
    default=120.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the daemon.",
)
@json_option
@key_options
def command(
    scenario: str,
    to: str,
    publish: str,
    slots: int,
    seed: int,
    error_model: str,
    doppler: float | None,
    age: int,
    error_db: float,
    gains_path: Path | None,
    out: Path | None,
    program: Path | None,
    timeout: float,
    as_json: bool,
    keys: "ClientKeys | None",
) -> None:
    """Run SCENARIO's nodes as Wi-Fi radios in ns-3, in lock step with a running daemon.

    ns-3 fades the channels, and decides which frames arrive. With `feedback = true` the daemon is told.

    \b
      fadecast serve wifi8 --policy learned &
      fadecast ns3 wifi8 --slots 5000
    """
    from fadecast.adapters.client import Sender, Subscriber
    from fadecast.adapters.experiment.closed_loop import ClosedLoop
    from fadecast.adapters.experiment.remote import RemoteDecider
    from fadecast.adapters.ns3.build import SOURCE
    from fadecast.adapters.ns3.medium import Ns3Medium, check_same_radio
    from fadecast.adapters.ns3.radios import Radios
    from fadecast.channel_sources.source import Sample
    from fadecast.channel_sources.traces.formats.writing import write_npz
    from fadecast.controller.basics.files import replacing
    from fadecast.controller.network.reading import load_scenario

    network, source = load_scenario(scenario), program or SOURCE
    if (age or error_db) and not network.radio.feedback:
        raise InputError("--age and --error-db need feedback = true in the scenario's [radio]")
    if gains_path and out and gains_path.resolve() == out.resolve():
        raise InputError("--gains and --out name the same file")
    tally, samples, ran = _Tally(), list[Sample](), 0
    with ExitStack() as stack:
        gains_file, out_file = (
            stack.enter_context(replacing(path, [scenario, source])) if path else None for path in (gains_path, out)
        )
        radios = stack.enter_context(
            Radios(network, error_model=error_model, doppler=doppler, seed=seed, source=source)
        )
        subscriber = stack.enter_context(Subscriber(publish, keys=keys, timeout=timeout))
        sender = stack.enter_context(Sender(to, keys=keys, timeout=timeout))
        check_same_radio(network.radio, subscriber.scenario["radio"])
        loop = ClosedLoop(RemoteDecider(sender, subscriber), Ns3Medium(radios), age, error_db, seed)
        bar, shares = stack.enter_context(progress(slots, "ns-3")), radios.payload_share
        try:
            while ran < slots:
                decisions = loop.play(gains := radios.measure())
                line: dict[str, Any] = decisions.merged() | {"received": decisions.arrived()}
                line["payload"] = [[shares.get(rate, 0.0) for rate in tx["rates"]] for tx in line["transmissions"]]
                if gains_file:
                    samples.append((ran, gains))
                if out_file:
                    out_file.write(json.dumps(line).encode() + b"\n")
                tally.add(line)
                ran += 1
                bar.update()
        except KeyboardInterrupt:  # What has run is kept.
            if not ran:
                raise
        if gains_file:
            write_npz(gains_file, radios.links, radios.tones, samples, len(samples), timed=False)
    if as_json:
        announce({"slots": ran, "modes": tally.rows()})
    else:
        click.echo("\n".join([f"{ran:,} slots through ns-3", *tally.lines(network.radio)]))
    if ran < slots:
        raise SystemExit(_INTERRUPTED)


class _Tally:
    """By rate. A slot's frames on one tone count as one, once for each receiver that they were meant for."""

    def __init__(self) -> None:
        self._frames, self._lost = Counter[float](), Counter[float]()

    def add(self, line: dict[str, Any]) -> None:
        for tx, flags in zip(line["transmissions"], line["received"], strict=True):
            for tones in flags:
                for rate, ok in zip(tx["rates"], tones, strict=True):
                    self._frames[rate] += 1
                    self._lost[rate] += not ok

    def rows(self) -> list[dict[str, float]]:
        return [
            {"rate": rate, "frames": n, "lost": self._lost[rate]} for rate, n in sorted(self._frames.items()) if rate
        ]

    def lines(self, radio: "Radio") -> list[str]:
        from fadecast.controller.network.display import show_rate

        return [
            f"{show_rate(row['rate'], radio):>14}: {row['lost'] / row['frames']:6.1%} of {row['frames']:,} slots lost"
            for row in self.rows()
        ]
