"""`fadecast sweep`."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fadecast.adapters.cli import grid
from fadecast.adapters.cli.common import announce, json_option, progress
from fadecast.adapters.cli.conditions import condition_options
from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import printable
from fadecast.controller.policies.options import POLICIES

if TYPE_CHECKING:
    from fadecast.adapters.experiment.conditions import Conditions


def _or_auto(read: Callable[[str], float]) -> Callable[[str], list[float | None]]:
    return lambda item: [None if item.lower() == "auto" else read(item)]


@click.command()
@click.argument("scenarios", nargs=-1, required=True, metavar="SCENARIO...")
@source_options
@grid.policies_option
@grid.list_option("--step", "steps", _or_auto(float), "auto,0.01,0.15", "Steps,")
@grid.list_option("--window", "windows", _or_auto(int), "auto,10,50", "Windows,")
@grid.seeds_option
@grid.scheduler_option
@condition_options
@click.option("--average-from", type=click.IntRange(min=0), default=0, metavar="SLOT", help="Leave out the start-up.")
@click.option("--optimum", "with_optimum", is_flag=True, help="Add each run's upper bound and efficiency.")
@click.option("--out", type=click.Path(path_type=Path, dir_okay=False), default="sweep.csv", show_default=True)
@grid.jobs_option
@grid.dask_option
@json_option
def command(
    scenarios: tuple[str, ...],
    source: SourceRequest,
    policies: list[str],
    steps: list[float | None],
    windows: list[int | None],
    seeds: list[int],
    scheduler: str,
    conditions: "Conditions",
    average_from: int,
    with_optimum: bool,
    out: Path,
    processes: int | None,
    address: str | None,
    as_json: bool,
) -> None:
    """Simulate a grid of scenarios, policies, steps, windows and seeds into one CSV table.

    Steps and windows apply to algorithm1. Rows that the table has already are not run again, so the same command
    resumes a sweep that was interrupted, and a wider one extends it. Rows that another version made are run again.

    \b
      fadecast sweep paper8 rayleigh --policy algorithm1,learned --window 1,50 --seeds 0-4
    """
    from fadecast.adapters.experiment.recipe import recipes
    from fadecast.adapters.experiment.runner import Experiment
    from fadecast.adapters.experiment.workers import WorkersLostError, finished
    from fadecast.adapters.sweep.jobs import Job, option_grid
    from fadecast.adapters.sweep.table import Table
    from fadecast.controller.network.reading import load_scenario

    grid.check_flags(source.seed, seeds, processes, address)
    names, seeds = dict.fromkeys(scenarios), seeds or [source.seed]
    settings = option_grid(policies or POLICIES[:1], steps or [None], windows or [None], scheduler)
    if (size := len(names) * len(seeds) * len(settings)) > grid.MOST_ROWS:
        raise InputError(f"the grid has {size:,} rows, past the limit of {grid.MOST_ROWS:,}")
    jobs = []
    for name, network in zip(names, map(load_scenario, names), strict=True):
        # The source is opened here, so that a mistake shows before any work is handed out.
        experiment = Experiment(network, source.open(network, ENDLESS_SLOTS), conditions)
        for recipe in recipes(experiment, source, ENDLESS_SLOTS, seeds):
            jobs += [Job(name, source.name, recipe, options, average_from, with_optimum) for options in settings]
    table, wanted = Table(out), [job.labels for job in jobs]
    table.arrange(wanted)
    if due := [job for job in jobs if job.labels["key"] not in table.rows]:
        rows = finished([job.task() for job in due], processes, address)
        resumes = f"{out} keeps the finished rows, and the same command resumes"
        try:
            with closing(rows), progress(len(due), "sweeping", "run") as bar:
                for place, figures in rows:
                    table.add(due[place].labels | figures)
                    bar.update()
        except KeyboardInterrupt:
            click.echo(printable(resumes), err=True)
            raise
        except WorkersLostError as error:
            raise InputError(f"{error}; {resumes}") from None
        table.arrange(wanted)
    counts = {"ran": len(due), "resumed": size - len(due), "others": len(table.rows) - size}
    if as_json:
        announce({"table": str(out), "rows": len(table.rows)} | counts)
    else:
        kept = f", {counts['others']:,} kept from other sweeps" if counts["others"] else ""
        click.echo(printable(f"{out}: {counts['ran']:,} run now, {counts['resumed']:,} done before{kept}"))
