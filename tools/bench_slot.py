"""The time for a slot with no sockets, beside vectorised NumPy.

    python -m tools.bench_slot

The contenders take the same blocks of Rayleigh gains in turn, once their prices have settled. The median block counts.
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import islice

import click
import numpy as np

from fadecast.adapters.experiment.tally import Tally
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tools.numpy_slot import NumpySlot

STEP, BLOCK, SETTLING = 0.01, 2048, 5


@click.command()
@click.option("--blocks", default=20, show_default=True)
def main(blocks: int) -> None:
    """Time slots on paper8."""
    scenario = load_scenario("paper8")
    source = SourceRequest("rayleigh").open(scenario)
    network = Engine(scenario).network
    links, rows, slots = tuple(network.links), network.rows_in(source.links), iter(source)
    baseline = NumpySlot(network, STEP)

    def as_simulate_does(engine: Engine, tally: Tally, block: Floats) -> None:
        for decisions in engine.run(links, block):
            tally.add(decisions)

    def one_by_one(decide: Callable[[Floats], object], block: Floats) -> None:
        for gains in block:
            decide(gains)

    contenders = {
        "NumPy": partial(one_by_one, baseline.decide),
        "simulate": partial(as_simulate_does, Engine(scenario), Tally()),
        "simulate --step": partial(as_simulate_does, Engine(scenario, Options(step=STEP)), Tally()),
        "simulate --policy learned": partial(as_simulate_does, Engine(scenario, Options(policy="learned")), Tally()),
        "one call a slot": partial(one_by_one, partial(Engine(scenario).step, links)),
    }
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(SETTLING + blocks):
        block = np.ascontiguousarray(np.array(list(islice(slots, BLOCK)))[:, rows])
        for name, run in contenders.items():
            start = time.perf_counter()
            run(block)
            seconds[name].append(time.perf_counter() - start)
    micros = {name: 1e6 * np.median(times[SETTLING:]) / BLOCK for name, times in seconds.items()}
    click.echo(f"{'paper8':<28}{'microseconds':>14}{'times faster':>14}")
    for name, each in micros.items():
        click.echo(f"{name:<28}{each:>14.1f}{micros['NumPy'] / each:>14.1f}")


if __name__ == "__main__":
    main()
