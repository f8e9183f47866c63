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
from fadecast.adapters.cli.sources import ENDLESS_SLOTS, optional_source, source_options
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError, needs_extra
from fadecast.controller.basics.text import printable
from fadecast.controller.network.wifi_frames import STANDARDS
from fadecast.controller.policies.options import POLICIES, Options

if TYPE_CHECKING:
    from fadecast.adapters.compare.race.course import Course
    from fadecast.adapters.experiment.conditions import Conditions

log = logging.getLogger(__name__)
SEEDS = (0, 1, 2)
MOST_POLICIES, MOST_SEEDS = 10, 1_000
RACE_SECONDS, RACE_DOPPLER, RACE_AGE, RACE_ERROR_DB = 10.0, 10.0, 2, 1.0
"""Walking speed, and the measurements of a live network."""


@optional_source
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
@click.option("--ns3", is_flag=True, help="Race Fadecast against stock Wi-Fi in ns-3, with no SOURCE.")
@click.option("--standard", type=click.Choice(list(STANDARDS), case_sensitive=False), help="Race only this one.")
@click.option("--seconds", type=float, metavar="S", help=f"Scored in each run of the race [default: {RACE_SECONDS:g}].")
@click.option("--error-model", type=click.Choice(["default", "nist"], case_sensitive=False), help="That of --ns3.")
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
    ns3: bool,
    standard: str | None,
    seconds: float | None,
    error_model: str | None,
    processes: int | None,
    address: str | None,
    as_json: bool,
) -> None:
    """Run policies on the same gains, audit them, and set them beside the optimum in a table and a page of plots.

    Without --policy it runs all that are built in. Random fading gets the seeds 0 to 2, and a plain trace one run.

    With --ns3 it finds the greatest rate of stock Wi-Fi and of Fadecast on a Wi-Fi scenario, which takes some minutes.
    The defaults are then --policy learned, --doppler 10, --measure heard, --age 2 and --error-db 1.

    \b
      fadecast compare paper8 rayleigh
      fadecast compare testbed.toml trace.csv --fading rice --policy learned,algorithm1 --seeds 0-9
      fadecast compare wifi8 --ns3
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
    settings = [Options(policy=name, scheduler=scheduler) for name in policies or (["learned"] if ns3 else POLICIES)]
    random = ns3 or source.law or conditions.error_db or conditions.bursts or conditions.packets
    seeds = seeds or (list(SEEDS) if random and not _given("seed") else [source.seed])
    if ns3:
        from fadecast.adapters.cli.race import race

        course = _course(scenario, source, conditions, seconds, error_model)
        race(course, [standard] if standard else list(STANDARDS), settings, seeds, processes, address, as_json)
        return
    if standard or error_model or seconds is not None:
        raise InputError("--standard, --seconds and --error-model are for the race in ns-3; add --ns3")
    if not source.name:
        raise InputError("give a SOURCE, such as `paper8 rayleigh`, or race stock Wi-Fi with --ns3")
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
        with (
            progress(len(plan.jobs), "comparing", "run") as bar,
            closing(finished(plan.jobs, processes, address, lambda done: bar.update(done - bar.n))) as jobs,
        ):
            bar.miniters = 0  # Otherwise tqdm learns to wait for as large a step as the last, and its clock stops.
            results = dict(jobs)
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


def _given(parameter: str) -> bool:
    return click.get_current_context().get_parameter_source(parameter) is not click.core.ParameterSource.DEFAULT


def _course(
    scenario: str, flags: SourceRequest, conditions: "Conditions", seconds: float | None, error_model: str | None
) -> "Course":
    from fadecast.adapters.compare.race.course import MOST_SECONDS, Course, raced
    from fadecast.controller.network.reading import load_scenario

    if flags != SourceRequest("", seed=flags.seed, doppler=flags.doppler):
        raise InputError("with --ns3, give no SOURCE; of its flags, the race takes only --seed and --doppler")
    if conditions.offers or conditions.bursts or conditions.packets:
        raise InputError("the race makes its own packets; leave out --offer, --burst-every and --packet-size")
    if any(map(_given, ("out", "kind", "average_from"))):
        raise InputError("the race prints a table, or JSON with --json; leave out --out, --format and --average-from")
    if seconds is not None and not 0 < seconds <= MOST_SECONDS:
        raise InputError(f"--seconds is above 0 and at most {MOST_SECONDS:g}, not {seconds:g}")
    network = raced(load_scenario(scenario))
    conditions.check(network)
    return Course(
        network,
        RACE_DOPPLER if flags.doppler is None else flags.doppler,
        error_model or "default",
        seconds or RACE_SECONDS,
        max(conditions.age, 1) if _given("age") else RACE_AGE,  # What is heard in a slot is known after it.
        conditions.error_db if _given("error_db") else RACE_ERROR_DB,
        conditions.heard or not _given("measure"),
    )
