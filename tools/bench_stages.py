"""Where the time of a daemon's slot goes, with no sockets.

    python -m tools.bench_stages [SCENARIO]... [--policy learned]

It runs the stages of each slot one by one, and gives the median of each in microseconds. All but the last stand between
the gains and the decision. Each figure includes the cost of one call from Python.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from itertools import islice, product
from typing import Any

import click
import numpy as np

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.compiler import pack
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.encoder import Encoder
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import SELF_TUNING, Options
from fadecast.controller.runtime.engine import Engine

STAGES = "decode", "estimate", "decide", "queues", "encode", "plan ahead"


def stage_times(name: str, policy: str, settle: int, slots: int) -> list[float]:
    scenario = load_scenario(name)
    engine, source = Engine(scenario, Options(policy=policy)), SourceRequest("rayleigh").open(scenario)
    links, fading, state = tuple(source.links), iter(source), engine.slot_state
    list(engine.run(links, np.array(list(islice(fading, settle)))))
    engine.plan_ahead()
    loop, encoder, reader, rows = (
        state.loop(),
        Encoder(state),
        engine.field_reader(),
        state.link_index.locate(links).rows,
    )
    seconds = defaultdict[str, list[float]](list)

    def timed(stage: str, call: Callable[..., Any], *arguments: object) -> Any:
        start = time.perf_counter()
        result = call(*arguments)
        seconds[stage].append(time.perf_counter() - start)
        return result

    out = pack(state.one_slot)
    for seq, measured in enumerate(islice(fading, slots), settle):
        _, gains, _ = timed("decode", wire.decode_slot, wire.encode_slot(seq, measured), len(links), reader)
        if timed("estimate", loop.prepare, gains, rows, 0, seq):
            timed("decide", loop.decide)
        timed("queues", loop.conclude, out, 0, seq)
        timed("encode", encoder.bodies, seq, seq, 0, 0b111)
        timed("plan ahead", loop.plan_ahead)
    return [1e6 * float(np.median(seconds[stage])) for stage in STAGES]


@click.command()
@click.argument("scenarios", nargs=-1)
@click.option("--policy", "policies", type=click.Choice(SELF_TUNING), multiple=True, default=SELF_TUNING)
@click.option("--settle", type=click.IntRange(1), default=3000, show_default=True, help="Slots before timing starts.")
@click.option("--slots", type=click.IntRange(100), default=2000, show_default=True, help="Slots that are timed.")
def main(scenarios: tuple[str, ...], policies: tuple[str, ...], settle: int, slots: int) -> None:
    """Time the stages on each of SCENARIOS: by default paper8, room30 and mesh100."""
    click.echo(f"{'':<22}" + "".join(f"{stage:>12}" for stage in STAGES))
    for name, policy in product(scenarios or ["paper8", "room30", "mesh100"], policies):
        times = stage_times(name, policy, settle, slots)
        click.echo(f"{name:<10}{policy:<12}" + "".join(f"{each:>12.0f}" for each in times))


if __name__ == "__main__":
    main()
