"""`fadecast compare`."""

import logging
import textwrap
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadecast.adapters.cli import grid
from fadecast.adapters.cli.common import aligned, announce, json_option, progress
from fadecast.adapters.cli.conditions import condition_options
from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError, needs_extra
from fadecast.controller.basics.text import printable
from fadecast.controller.policies.options import POLICIES, Options

if TYPE_CHECKING:
    from fadecast.adapters.experiment.conditions import Conditions

log = logging.getLogger(__name__)
SEEDS = (0, 1, 2)
MOST_POLICIES, MOST_SEEDS = 10, 1_000


@click.command(short_help="Compare policies with each other and with the optimum.")
@click.argument("scenario")
@source_options
@grid.policies_option
@grid.seeds_option
@grid.scheduler_option
@condition_options
@click.option("--average-from", type=click.IntRange(min=0), metavar="SLOT", help="For the table [default: halfway].")
@click.option("--out", type=click.Path(path_type=Path), help="The page, or a folder for it [default: compare.html].")
@click.option("--format", "kind", type=click.Choice(["png", "svg", "pdf"]), default="png", help="Of the image files.")
@grid.jobs_option
@grid.dask_option
@json_option
def command(
    scenario: str,
    source: SourceRequest,
    policies: list[str],
    seeds: list[int],
    scheduler: str,
    conditions: "Conditions",
    average_from: int | None,
    out: Path | None,
    kind: str,
    processes: int | None,
    address: str | None,
    as_json: bool,
) -> None:
    """Run policies on the same gains, audit them, and set them beside the optimum in a table and a page of plots.

    Without --policy it runs all that are built in. Random fading gets the seeds 0 to 2, and a plain trace one run.

    \b
      fadecast compare paper8 rayleigh
      fadecast compare testbed.toml trace.csv --fading rice --policy learned,algorithm1 --seeds 0-9
    """
    from fadecast.adapters.compare import figures
    from fadecast.adapters.compare.trials import Plan
    from fadecast.adapters.experiment.recipe import recipes
    from fadecast.adapters.experiment.runner import Experiment, Span
    from fadecast.adapters.experiment.workers import finished
    from fadecast.controller.network.reading import load_scenario

    grid.check_flags(source.seed, seeds, processes, address)
    if len(policies) > MOST_POLICIES or len(seeds) > MOST_SEEDS:
        raise InputError(
            f"the limits are {MOST_POLICIES} policies and {MOST_SEEDS:,} seeds; `fadecast sweep` takes more"
        )
    settings = [Options(policy=policy, scheduler=scheduler) for policy in policies or POLICIES]
    seed_given = click.get_current_context().get_parameter_source("seed") is not click.core.ParameterSource.DEFAULT
    random = source.law or conditions.error_db or conditions.bursts or conditions.packets
    seeds = seeds or (list(SEEDS) if random and not seed_given else [source.seed])
    network = load_scenario(scenario)
    opened = source.open(network, ENDLESS_SLOTS)
    span = Span.of(network, sum(1 for _ in opened), average_from)  # A plug-in may end early.
    plan = Plan(recipes(Experiment(network, opened, conditions), source, ENDLESS_SLOTS, seeds), settings, span)
    paths = []
    with ExitStack() as stack:
        if drawing := bool(find_spec("matplotlib")):
            from fadecast.adapters.compare.page import page
            from fadecast.adapters.report.document import writing

            inputs: list[Path | str] = [scenario, *policies, *opened.files]
            write = stack.enter_context(writing(out or Path("compare.html"), "compare.html", kind, inputs))
        elif out:
            raise InputError(needs_extra("--out", "report"))
        else:
            log.warning("%s", needs_extra("the page of plots", "report"))
        results, jobs = {}, finished(plan.jobs, processes, address)
        with closing(jobs), progress(len(plan.jobs), "comparing", "run") as bar:
            for place, result in jobs:
                results[place] = result
                bar.update()
        comparison = plan.comparison(results)
        if drawing:
            paths = write(
                page(printable(f"Policies for {Path(scenario).name} on {Path(source.name).name}"), comparison)
            )
    if as_json:
        files = {"page": str(paths[0]) if paths else None, "images": list(map(str, paths[1:]))}
        announce(figures.as_map(comparison) | files)
        return
    click.echo("\n".join(aligned(figures.as_table(comparison))) + "\n")
    for text in (*figures.remarks(comparison), *(f"The plots are in {path}" for path in paths[:1])):
        click.echo(textwrap.fill(printable(text), 100, break_long_words=False, break_on_hyphens=False))
