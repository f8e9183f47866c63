"""Options and output that several commands share."""

import atexit
import functools
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from fadecast.controller import policies
from fadecast.controller.basics.text import printable
from fadecast.controller.network.display import delay_unit
from fadecast.controller.policies.options import POLICIES, SCHEDULERS, Options
from fadecast.controller.policies.own.loading import check_file

if TYPE_CHECKING:
    from fadecast.adapters.packet_delay import PacketDelay
    from fadecast.controller.network.schema import Radio

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")


def policy_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that choose a policy, and pass them on as `options`."""

    @click.option(
        "--policy",
        metavar="NAME|FILE.py",
        default=POLICIES[0],
        show_default=True,
        help=" ".join(f"{name} ({about})," for name, about in policies.POLICIES.items()) + " or one of your own.",
    )
    @click.option("--step", type=float, metavar="E", help="Run Algorithm 1 as printed, with this one step size.")
    @click.option("--window", type=int, metavar="S", help="Fix Algorithm 1's averaging window, in slots.")
    @click.option(
        "--scheduler",
        type=click.Choice(SCHEDULERS),
        default=SCHEDULERS[0],
        show_default=True,
        help="auto is exact where that is cheap, and otherwise searches.",
    )
    @functools.wraps(command)
    def with_options(policy: str, step: float | None, window: int | None, scheduler: str, **rest: Any) -> None:
        check_file(policy)
        try:
            command(options=Options(policy=policy, step=step, window=window, scheduler=scheduler), **rest)
        finally:
            if policy not in POLICIES:  # Registered last, this runs before a handler of theirs could print.
                atexit.register(lambda: setattr(sys, "stdout", sys.stderr))

    return with_options


def progress(total: int | None, label: str, unit: str = "slot") -> Any:
    """A tqdm bar on standard error, which shows only on a terminal and only once the work has proved long."""
    from tqdm import tqdm

    return tqdm(total=total, desc=label, unit=unit, unit_scale=True, disable=None, delay=0.5, leave=False)


def announce(value: object) -> None:
    """One flushed line of JSON on standard output."""
    click.echo(json.dumps(value, allow_nan=False))


def aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    """A line for each row, with the cells in columns."""
    rows = [list(map(printable, row)) for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def packet_lines(delays: "Mapping[str, PacketDelay | None]", radio: "Radio") -> Iterator[str]:
    """A line for each offered session whose packets have been followed."""
    unit = delay_unit(radio)
    for name, found in delays.items():
        if found:
            late = f"; {found.undelivered:,} had not arrived at the end" if found.undelivered else ""
            times = f"{unit.show(found.mean)} on average, and 95% within {unit.show(found.p95)}"
            yield f"packets  {name}: {times}, from the offer ({found.packets:,} packets{late})"
