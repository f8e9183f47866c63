"""`fadecast simulate`."""

import logging
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadecast.adapters.cli.common import announce, json_option, policy_options, progress
from fadecast.adapters.cli.conditions import condition_options
from fadecast.adapters.cli.sources import source_options
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import printable
from fadecast.controller.policies.options import Options

if TYPE_CHECKING:
    from fadecast.adapters.experiment.conditions import Conditions
    from fadecast.adapters.experiment.tally import Summary
    from fadecast.controller.basics.arrays import Pair
    from fadecast.controller.network.scenario import Scenario

SLOTS = 20_000


@click.command()
@click.argument("scenario")
@source_options
@policy_options
@condition_options
@click.option("--out", type=click.Path(path_type=Path, dir_okay=False), help="Write the decisions, a JSON line a slot.")
@click.option("--prices", type=click.IntRange(min=1), metavar="N", help="Add the radio's prices to every Nth line.")
@click.option("--average-from", type=click.IntRange(min=0), default=0, metavar="SLOT", help="Leave out the start-up.")
@json_option
def command(
    scenario: str,
    source: SourceRequest,
    options: Options,
    conditions: "Conditions",
    out: Path | None,
    prices: int | None,
    average_from: int,
    as_json: bool,
) -> None:
    """Run the controller with no sockets, and report what it delivered.

    SCENARIO is a file, or a built-in name such as paper8. SOURCE is a trace, or rayleigh, which runs for 20,000 slots
    unless --slots says otherwise. The decisions are the daemon's, bit for bit. With feedback, SOURCE is the true
    channel, and simulated radios report what arrives. A recording has its own reports and offers,
    unless flags replace them.

    \b
      fadecast simulate paper8 rayleigh --policy learned
      fadecast simulate lab.toml rayleigh --doppler 10 --age 2 --error-db 1
      fadecast simulate lab.toml trace.csv --offer video=2Mbit/s --burst-every video=40ms
    """
    from fadecast.adapters.cli.summary import basis, figures, remarks
    from fadecast.adapters.experiment.lines import decision_lines, ending_at_multiples
    from fadecast.adapters.experiment.runner import Experiment
    from fadecast.controller.basics.files import replacing
    from fadecast.controller.model.decisions import Decisions
    from fadecast.controller.network.reading import load_scenario
    from fadecast.controller.runtime.engine import Engine

    if prices and not out:
        raise InputError("--prices adds to the decisions file; name one with --out")
    network = load_scenario(scenario)
    experiment = Experiment(network, source.open(network, default_slots=SLOTS), conditions, source.seed)
    experiment.check()
    engine = Engine(experiment.scenario, options)
    with ExitStack() as stack:
        file = stack.enter_context(replacing(out, [scenario, source.name])) if out else None
        bar = stack.enter_context(progress(experiment.source.slots, "simulating"))

        def watch(decisions: Decisions) -> None:
            if file:
                priced = prices and (engine.seq - 1) % prices == 0
                file.write(decision_lines(decisions, engine.prices() if priced else None))
            bar.update(decisions.slots)

        cut = ending_at_multiples(experiment.blocks(), prices) if prices else None
        summary = experiment.run(engine, average_from, watch, cut)
    notes = list(remarks(summary, engine.scenario, options.policy, _first_heard(summary, source, network)))
    said = basis(network, None if experiment.messages else conditions)
    if as_json:
        announce({"policy": options.policy} | asdict(summary) | {"basis": said, "notes": notes})
    else:
        click.echo("\n".join(map(printable, [*figures(summary, engine.scenario), said, *notes])))


def _first_heard(summary: "Summary", request: SourceRequest, scenario: "Scenario") -> dict["Pair", int]:
    """When a trace first has the links that a sink waits for, although that is past --slots."""
    causes = [cause for sinks in summary.causes.values() for cause in sinks.values() if cause["kind"] == "unheard"]
    if not (causes and request.slots):
        return {}
    logging.disable(logging.WARNING)  # The trace's warnings have been given once.
    try:
        whole = replace(request, slots=None, loop=False).open(scenario)
    finally:
        logging.disable(logging.NOTSET)
    awaited = {(a, b) for cause in causes for a, b in cause["links"]}
    rows, heard = {row: link for row, link in enumerate(whole.links) if link in awaited}, dict["Pair", int]()
    for slot, gains in enumerate(whole if whole.files and whole.slots else ()):
        if slot >= summary.slots:
            heard |= {rows.pop(row): slot for row in list(rows) if gains[row].any()}
        if not rows:
            break
    return heard
