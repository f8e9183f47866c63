"""How long `fadecast compare` takes on the whole Grenoble network, in one worker.

    python -m tools.bench_compare [--slots N]

The figure is for the whole command, once the compiled code is cached.
"""

import tempfile
from pathlib import Path

import click

from tools.bench_optimum import run
from tools.command import GRENOBLE, fadecast


@click.command(help=__doc__)
@click.option("--slots", default=5_000, show_default=True)
def main(slots: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fadecast("init", GRENOBLE, "--radio", "802.15.4", "--out", scenario := Path(folder, "grenoble.toml"))
        for policy in ("algorithm1", "learned", "backpressure"):  # These and the next compile what it needs.
            run("simulate", scenario, GRENOBLE, "--slots", 2, "--policy", policy)
        run("optimum", scenario, GRENOBLE, "--slots", 2, "--seconds", 0.1)
        seconds, cpu, found = run("compare", scenario, GRENOBLE, "--slots", slots, "--jobs", 1, "--out", folder)
    best = found["optimum"]["runs"][0]
    click.echo(f"{seconds:.0f} s, {cpu:.0f} s of CPU; the optimum is from {best['lower']:.4f} to {best['upper']:.4f}")
    for policy, figures in found["policies"].items():
        click.echo(f"  {policy:<14}{figures['efficiency']['median']:.2%}")


if __name__ == "__main__":
    main()
