"""The flags that `sweep` and `compare` share: lists of values, and where the runs are made."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from fadecast.controller.basics.errors import InputError
from fadecast.controller.policies.options import POLICIES, SCHEDULERS

MOST_ROWS = 100_000


def list_option(flag: str, name: str, read: Callable[[str], Any], example: str, help_: str) -> Callable[[Any], Any]:
    """A flag that takes values with commas between, and may be repeated. `read` gives the values of one item."""

    def values(_context: click.Context, _parameter: click.Parameter, given: tuple[str, ...]) -> list[Any]:
        found: dict[Any, None] = {}
        for item in ",".join(given).split(",") if given else ():
            try:
                found |= dict.fromkeys(read(item.strip()))
            except ValueError:
                raise click.BadParameter(f"cannot read {item!r}; give a list such as {example}") from None
        return list(found)

    return click.option(flag, name, multiple=True, callback=values, metavar="LIST", help=f"{help_} such as {example}.")


def _seeds(item: str) -> range:
    first, dash, last = item.partition("-")
    seeds = range(int(first), int(last if dash else first) + 1)
    if not 0 < seeds.stop - seeds.start <= MOST_ROWS:
        raise ValueError(item)
    return seeds


def _policy(item: str) -> list[str]:
    """A file's name keeps its letter case."""
    if not item:
        raise ValueError(item)
    return [item.lower() if item.lower() in POLICIES else item]


policies_option = list_option("--policy", "policies", _policy, ",".join(POLICIES), "Policies,")
seeds_option = list_option("--seeds", "seeds", _seeds, "0-4,10", "In place of --seed, many")
scheduler_option = click.option(
    "--scheduler", type=click.Choice(SCHEDULERS), default=SCHEDULERS[0], help="Of transmissions, in each run."
)
jobs_option = click.option(
    "--jobs", "processes", type=click.IntRange(1, 1024), metavar="N", help="Processes [default: one a core]."
)
dask_option = click.option(
    "--dask", "address", metavar="ADDRESS", help="Run on the cluster of this Dask scheduler instead."
)


def check_flags(seed: int, seeds: Sequence[int], processes: int | None, address: str | None) -> None:
    if seeds and seed:
        raise InputError("give --seed or --seeds, not both")
    if address and processes:
        raise InputError("--jobs counts local processes; with --dask, the cluster's workers run the jobs")
