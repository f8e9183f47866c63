"""`fadecast audit`."""

import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadecast.adapters.cli.common import announce, json_option, packet_lines, progress
from fadecast.adapters.cli.conditions import arrival_options
from fadecast.adapters.cli.sources import source_options
from fadecast.adapters.monitor.wording import missed_lines
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.text import printable
from fadecast.controller.network.display import delay_unit, rate_unit

if TYPE_CHECKING:
    from fadecast.adapters.audit.verdict import Verdict
    from fadecast.adapters.experiment.conditions import Conditions
    from fadecast.controller.network.schema import Radio

_NODES_SHOWN = 12


@click.command(short_help="Judge any decisions file from the gains alone.")
@click.argument("scenario")
@source_options
@click.argument("decisions", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--average-from", type=click.IntRange(min=0), default=0, metavar="SLOT", help="Leave out the start-up.")
@click.option(
    "--looks",
    type=click.IntRange(1, 1000),
    default=4,
    show_default=True,
    metavar="N",
    help="Take the backlog at this many slots for the mean delays. More is steadier and slower.",
)
@click.option("--by-line", is_flag=True, help="Pair the lines with the source's slots in order, whatever their labels.")
@click.option("--received", is_flag=True, help="Count what each line's `received` says, as `fadecast ns3` writes it.")
@arrival_options
@json_option
def command(
    scenario: str,
    source: SourceRequest,
    decisions: Path,
    average_from: int,
    looks: int,
    by_line: bool,
    received: bool,
    conditions: "Conditions",
    as_json: bool,
) -> None:
    """Check that radios could carry out DECISIONS, whoever made them, and find what they deliver.

    Give the SCENARIO and the SOURCE of the run, with its flags. With `feedback`, SOURCE is the true channel. The exit
    status is 1 if there is a fault. With the run's --offer flags, or on a recording, it also finds the packet delays.

    \b
      fadecast simulate paper8 rayleigh --seed 7 --out run.jsonl
      fadecast audit paper8 rayleigh run.jsonl --seed 7
    """
    from fadecast.adapters.audit.reading import read_slots
    from fadecast.adapters.audit.run import Run
    from fadecast.adapters.audit.verdict import judge
    from fadecast.adapters.experiment.runner import Experiment
    from fadecast.controller.network.reading import load_scenario

    network = load_scenario(scenario)
    channels = source.open(network)
    conditions.check(network)
    run = Run(network, channels.links, average_from)
    with progress(channels.slots, "auditing") as bar:
        for slot in read_slots(decisions, channels, by_line, source.slots, received):
            run.add(*slot)
            bar.update()
        verdict = judge(run, looks, offers=Experiment(network, channels, conditions, source.seed).offers(run.end))
    if as_json:
        announce(asdict(verdict))
    else:
        click.echo("\n".join(map(printable, _lines(verdict, network.radio))))
    if verdict.faults:
        sys.exit(1)


def _lines(verdict: "Verdict", radio: "Radio") -> Iterator[str]:
    yield f"{verdict.slots:,} slots" + (f", averaged from slot {verdict.first:,}" if verdict.first else "")
    if verdict.missing_slots:
        yield f"{verdict.missing_slots:,} more are missing from the file, and count as idle"
    yield f"faults   {verdict.faults:,}, and their slots count as idle" if verdict.faults else "faults   none"
    yield from (f"  {fault}" for fault in verdict.first_faults)
    if verdict.faults > verdict.slots / 10:
        yield "  If they should be right, check that the source, its flags and its --seed are those of the run."
    rate, delay = rate_unit(radio, max(verdict.admitted.values(), default=1)), delay_unit(radio)
    width = max(map(len, ["session", *verdict.delivered]))
    yield f"{'session':<{width}}  {'admitted':>16}  {'delivered':>16}  {'mean delay':>14}  {'backlog':>10}"
    for name, delivered in verdict.delivered.items():
        rates = f"{rate.show(verdict.admitted[name]):>16}  {rate.show(delivered):>16}"
        waited = "none" if (slots := verdict.mean_delays[name]) is None else delay.show(slots)
        yield f"{name:<{width}}  {rates}  {waited:>14}  {verdict.backlogs[name]:>10.4g}"
    yield from packet_lines(verdict.packet_delays, radio)
    highest = sorted(verdict.power, key=verdict.power.__getitem__, reverse=True)[:_NODES_SHOWN]
    some = f" (the {len(highest)} highest)" if len(highest) < len(verdict.power) else ""
    yield "power    " + ", ".join(f"{node}: {p:.3g}" for node, p in verdict.power.items() if node in highest) + some
    yield f"utility  {verdict.utility:.4f}"
    yield from (f"{name} cannot reach {', '.join(sinks)}" for name, sinks in verdict.left_out.items())
    yield from missed_lines(verdict.missed, radio.as_map())
    yield from (f"{name} got less than its rate_min" for name in verdict.unmet_rate_min)
    if verdict.over_budget:
        yield f"over the power budget: {', '.join(verdict.over_budget)}"
