"""`fadecast optimum`."""

import logging
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce, json_option, progress
from fadecast.adapters.cli.sources import source_options, with_progress
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import printable
from fadecast.controller.network.display import rate_unit

if TYPE_CHECKING:
    from fadecast.controller.offline.bounds.optimum import Optimum
    from fadecast.controller.offline.bounds.problem.samples import Samples

log = logging.getLogger(__name__)
_SHOWN = 12


@click.command()
@click.argument("scenario")
@source_options
@click.option("--from-slot", type=click.IntRange(0, 2**62), default=0, metavar="N", help="Leave out the slots before.")
@click.option("--every", type=click.IntRange(1, 2**62), default=1, metavar="N", help="Take only every Nth slot.")
@click.option("--routing", is_flag=True, help="Also solve with routing alone, for sessions of up to four sinks.")
@click.option("--no-boxes", is_flag=True, help="Ignore Table I's boxes, as the self-tuning policies do.")
@click.option("--gap", type=float, default=0.01, metavar="G", help="Bring the bounds this close [default: 0.01].")
@click.option("--seconds", type=float, metavar="S", help="Stop after about this long, with the bounds so far.")
@json_option
def command(
    scenario: str,
    source: SourceRequest,
    from_slot: int,
    every: int,
    routing: bool,
    no_boxes: bool,
    gap: float,
    seconds: float | None,
    as_json: bool,
) -> None:
    """Bound the best utility that any policy could reach.

    The slots of SOURCE are the channel's distribution, each equally likely. rayleigh gives 10,000 of them, or fewer
    on a large network, unless --slots says otherwise. The topology is SCENARIO's at --from-slot.

    Both bounds always hold. They close to --gap for the conflict models on small networks. --json adds the flows.
    """
    from fadecast.controller.network.reading import load_scenario
    from fadecast.controller.offline.bounds.columns.routing import check_sinks
    from fadecast.controller.offline.bounds.problem.samples import take_samples, topology_at, unboxed, usual_count

    for flag, value in (("--gap", gap), ("--seconds", seconds)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} is a positive number, not {value}")
    whole = load_scenario(scenario)
    network = topology_at(whole, from_slot)
    if routing:
        check_sinks(network)
    if any((event.at_slot or 0) > from_slot for event in whole.events):
        log.warning("this is the topology at slot %d; --from-slot chooses a later one", from_slot)
    channels = source.open(whole, default_slots=from_slot + every * usual_count(network))
    slots = (gains for _, gains in with_progress(channels, "reading"))
    samples = take_samples(
        unboxed(network) if no_boxes else network, channels.links, islice(slots, from_slot, None, every)
    )
    coded = _solve(samples, None, gap, seconds)
    routed = _solve(samples, coded, gap, seconds) if routing else None
    if routed and routed.unmet_rate_min == coded.unmet_rate_min:  # A network code can do whatever routing does.
        routed = replace(routed, upper=min(routed.upper, coded.upper))
    if as_json:
        announce({"samples": len(samples.gains)} | _as_map(coded) | ({"routing": _as_map(routed)} if routed else {}))
    else:
        click.echo("\n".join(map(printable, _lines(samples, coded, routed))))


def _solve(samples: "Samples", coded: "Optimum | None", gap: float, seconds: float | None) -> "Optimum":
    """With coding, or else, given that result, with routing alone."""
    from fadecast.controller.offline.bounds.optimum import optimum

    with progress(None, "routing alone" if coded else "solving", "step") as bar:

        def watch(lower: float, upper: float) -> None:
            bar.set_postfix_str(f"{lower:.4f} to {upper:.4f}" if lower > -math.inf else "", refresh=False)
            bar.update()

        return optimum(*samples[:3], coded is not None, gap=gap, seconds=seconds, watch=watch, coded=coded)


def _as_map(result: "Optimum") -> dict[str, Any]:
    return asdict(result) | {key: None for key in ("lower", "upper") if math.isinf(getattr(result, key))}


def _lines(samples: "Samples", coded: "Optimum", routed: "Optimum | None") -> Iterator[str]:
    unit = rate_unit(samples.scenario.radio, max(coded.rates.values(), default=1.0))
    rate = unit.show if samples.scenario.radio.tone_hz else "{:.4g}".format
    results = {"coding": coded} | ({"routing alone": routed} if routed else {})
    rows = [(f"{len(samples.gains):,} samples", list(results))]
    rows += [(f"{key} bound", [f"{getattr(r, key):#.6g}" for r in results.values()]) for key in ("lower", "upper")]
    rows += [(f"rate of {name}", [rate(r.rates[name]) for r in results.values()]) for name in coded.rates]
    shown = sorted(coded.powers, key=coded.powers.__getitem__, reverse=True)[:_SHOWN]
    rows += [(f"power of {i}", [f"{r.powers[i]:.4g}" for r in results.values()]) for i in coded.powers if i in shown]
    width = max(len(label) for label, _ in rows)
    yield from (label.ljust(width) + "".join(cell.rjust(15) for cell in cells) for label, cells in rows)
    if len(shown) < len(coded.powers):
        yield f"These are the {len(shown)} highest powers."
    if routed:
        least, most = max(coded.lower - routed.upper, 0), coded.upper - routed.lower
        yield f"Coding gains between {least:.4f} and {most:.4f} in utility."
    for session, sinks in coded.left_out.items():
        yield f"{session} cannot reach {', '.join(sinks)}, which the bounds leave out."
    yield from coded.notes
    yield from (f"Routing alone: {note}" for note in (routed.notes if routed else ()) if note not in coded.notes)
