"""The flags that say what a simulated controller meets: late and noisy gains, and arriving data."""

import functools
from collections.abc import Callable
from typing import Any

import click

_RADIOS = (
    click.option("--age", default=0, metavar="N", help="With feedback: the controller sees the gains N slots late."),
    click.option("--error-db", default=0.0, metavar="X", help="With feedback: and with a normal error of X dB."),
)
_MEASURE = click.option(
    "--measure",
    type=click.Choice(["all", "heard"], case_sensitive=False),
    default="all",
    help="With feedback: radios measure all links in every slot (the default), or only the frames that they decode.",
)
_ARRIVALS = (
    click.option(
        "--offer",
        "offers",
        multiple=True,
        metavar="[SESSION=]RATE",
        help="The mean rate at which data arrives for sessions with offered = true, such as 0.1 or s1=2Mbit/s.",
    ),
    click.option(
        "--burst-every",
        "bursts",
        multiple=True,
        metavar="[SESSION=]TIME",
        help="It arrives in bursts, at random and this far apart on average, such as 500 (slots) or s1=200ms.",
    ),
    click.option(
        "--packet-size",
        "packets",
        multiple=True,
        metavar="[SESSION=]SIZE",
        help="It arrives in packets of this size at random (Poisson) times, such as 1200B or s1=50B.",
    ),
)


def _passing_conditions(*options: Callable[[Any], Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_conditions(age: int = 0, error_db: float = 0.0, measure: str = "all", **rest: Any) -> None:
            from fadecast.adapters.experiment.conditions import Conditions

            offers, bursts, packets = (rest.pop(name, ()) for name in ("offers", "bursts", "packets"))
            command(conditions=Conditions(age, error_db, offers, bursts, packets, heard=measure == "heard"), **rest)

        for option in reversed(options):
            option(with_conditions)
        return with_conditions

    return decorate


radio_options = _passing_conditions(*_RADIOS)
"""Adds --age and --error-db, and passes them on as `conditions`."""
arrival_options = _passing_conditions(*_ARRIVALS)
"""The same for --offer, --burst-every and --packet-size."""
condition_options = _passing_conditions(*_RADIOS, _MEASURE, *_ARRIVALS)
"""The same for all of them."""
