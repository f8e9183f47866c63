"""`fadecast compare --ns3`."""

import textwrap
from collections.abc import Sequence
from contextlib import closing
from functools import partial

import click

from fadecast.adapters.cli.common import aligned, announce, progress
from fadecast.adapters.compare.race import summary
from fadecast.adapters.compare.race.course import Course
from fadecast.adapters.compare.race.packing import Packing
from fadecast.adapters.compare.race.schemes import Result, Scheme, best_stock, fadecast_scheme, stock_schemes
from fadecast.adapters.experiment.recipe import portable
from fadecast.adapters.experiment.workers import finished
from fadecast.adapters.ns3.build import SOURCE, STOCK, built
from fadecast.adapters.ns3.modes import slot_seconds
from fadecast.adapters.ns3.radios import channel_flags
from fadecast.controller.basics.text import printable
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.own.loading import check_file


def race(
    course: Course,
    standards: Sequence[str],
    policies: Sequence[Options],
    seeds: Sequence[int],
    processes: int | None,
    address: str | None,
    as_json: bool,
) -> None:
    # What can be refused is refused now, and not after the stock schemes' minutes.
    channel_flags(course.error_model, course.doppler, max(seeds))
    for standard in standards:
        Packing(standard, slot_seconds(course.scenario.radio))
    for options in policies:
        check_file(options.policy)
    stock = list(stock_schemes(course, standards))
    built(SOURCE), built(STOCK)
    with progress(len(stock) + len(standards) * len(policies), "racing", "scheme") as bar:

        def run(schemes: Sequence[Scheme]) -> list[Result]:
            done = {}
            with closing(finished([partial(s.race, course, seeds) for s in schemes], processes, address)) as jobs:
                for place, result in jobs:
                    done[place] = result
                    bar.update()
            return [done[place] for place in sorted(done)]

        results = run(stock)
        rivals = {standard: best_stock(results, standard) for standard in standards}
        results += run([fadecast_scheme(course, s, portable(o), rivals[s]) for s in standards for o in policies])
    results.sort(key=lambda result: result.scheme.standard)
    if as_json:
        announce(summary.as_map(course, results, seeds))
        return
    click.echo("\n".join(aligned(summary.as_table(results))) + "\n")
    for text in summary.remarks(course, results, seeds):
        click.echo(textwrap.fill(printable(text), 100, break_long_words=False, break_on_hyphens=False))
