"""`fadecast offline`."""

import logging
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce, json_option, progress
from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options, with_progress
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import printable
from fadecast.controller.network.display import rate_unit
from fadecast.controller.policies.options import Options

if TYPE_CHECKING:
    from fadecast.controller.network import schema
    from fadecast.controller.offline.subgradient.trajectory import Trajectory

log = logging.getLogger(__name__)
ITERATIONS, BATCH = 20_000, 10
_COUNT = click.IntRange(1, 10**9)


@click.command()
@click.argument("scenario")
@source_options
@click.option(
    "--method",
    type=click.Choice(["synchronous", "algorithm1"]),
    default="synchronous",
    show_default=True,
    help="algorithm1 is the online method, with one iteration a slot.",
)
@click.option("--step", type=float, metavar="E", help="Run the method as printed, with this one step size.")
@click.option("--window", type=int, metavar="S", help="Fix Algorithm 1's averaging window, in slots.")
@click.option("--iterations", type=_COUNT, metavar="N", help=f"Of the synchronous method [default: {ITERATIONS}].")
@click.option("--batch", type=_COUNT, metavar="N", help=f"Samples in each of its expectations [default: {BATCH}].")
@json_option
def command(
    scenario: str,
    source: SourceRequest,
    method: str,
    step: float | None,
    window: int | None,
    iterations: int | None,
    batch: int | None,
    as_json: bool,
) -> None:
    """Run the paper's offline subgradient method, and show how it converges.

    It prints the utility of the running averages (24), their constraint violation (25), the dual function (16) and
    the best dual value so far. `tightened` is that best when only nu and mu are the method's, and the other
    multipliers follow from them. The averages need not be feasible: for bounds on both sides, use `fadecast optimum`.
    """
    from fadecast.controller.network.reading import load_scenario
    from fadecast.controller.network.thinning import fits_subsets, thinned
    from fadecast.controller.offline.bounds.optimum import impossible_minimums
    from fadecast.controller.offline.bounds.physical.radio import Radio
    from fadecast.controller.offline.bounds.problem.instance import Instance, idealised, ignored_keys
    from fadecast.controller.offline.bounds.problem.samples import (
        strengths,
        take_samples,
        topology_at,
        usual_count,
        without_minimums,
    )
    from fadecast.controller.offline.subgradient.synchronous import WARM_UP, synchronous
    from fadecast.controller.offline.subgradient.trajectory import Trajectory, follow
    from fadecast.controller.runtime.engine import Engine

    online, options = method == "algorithm1", Options(step=step, window=window)
    if online and (iterations or batch):
        raise InputError("--iterations and --batch belong to the synchronous method; Algorithm 1 runs for --slots")
    if window and not online:
        raise InputError("--window belongs to --method algorithm1; the synchronous method has none")
    whole = load_scenario(scenario)
    network, notes = idealised(topology_at(whole, 0)), ignored_keys(topology_at(whole, 0))
    if any(event.at_slot for event in whole.events):
        log.warning("this is the topology at slot 0; the scenario's later events are left out")
    channels = source.open(whole, default_slots=ENDLESS_SLOTS if online else usual_count(network, listed=True))
    slots = (gains for _, gains in with_progress(channels, "reading"))
    samples = take_samples(network, channels.links, slots, usual_count(network, listed=True))
    if not fits_subsets(network):
        network = thinned(network, "`fadecast offline`", strengths(samples))
        notes.append("The network is too dense for this method, so all of this is for its strongest links alone.")
    instance = Instance(network, samples.links, samples.gains)
    if not instance.network.sessions:
        raise InputError(f"{scenario}: no session can reach a sink on these gains, so there is nothing to solve")
    if unmet := impossible_minimums(instance):
        network = without_minimums(network, unmet)
        instance = Instance(network, samples.links, samples.gains)
    if online:
        slots = (gains for _, gains in with_progress(channels, "iterating"))
        trajectory = Trajectory(instance, samples.slots, Radio(instance))
        follow(Engine(network, options), channels.links, slots, trajectory)
    else:
        with progress((iterations or ITERATIONS) + (0 if step else WARM_UP), "iterating", "iteration") as bar:
            trajectory = synchronous(instance, iterations or ITERATIONS, batch or BATCH, step, bar.update)
    result = {"method": method, "samples": len(instance.gains), "unmet_rate_min": unmet, "notes": notes} | _as_map(
        trajectory
    )
    if as_json:
        announce(result)
    else:
        click.echo("\n".join(map(printable, _lines(result, network.radio))))


def _as_map(trajectory: "Trajectory") -> dict[str, Any]:
    instance, y = trajectory.instance, trajectory.averages
    history = [
        {key: None if math.isinf(value) else value for key, value in checkpoint._asdict().items()}
        for checkpoint in trajectory.checkpoints
    ]
    return history[-1] | {
        "rates": dict(zip(instance.network.sessions, y.rate.tolist(), strict=True)),
        "powers": dict(zip(instance.network.nodes, y.power.tolist(), strict=True)),
        "flows": instance.named_flows(y.virtual),
        "broadcasts": instance.table.named_broadcasts(y.broadcast),
        "left_out": instance.left_out,
        "history": history,
    }


def _lines(result: dict[str, Any], radio: "schema.Radio") -> Iterator[str]:
    yield "".join(title.rjust(14) for title in ("iteration", "utility", "violation", "dual", "best dual", "tightened"))
    for checkpoint in result["history"][::-4][::-1]:
        iteration, *values = checkpoint.values()
        yield f"{iteration:>14,}" + "".join("".rjust(14) if value is None else f"{value:>#14.5g}" for value in values)
    shown = rate_unit(radio, max(result["rates"].values())).show if radio.tone_hz else "{:.4g}".format
    yield "rates  " + ", ".join(f"{session}: {shown(rate)}" for session, rate in result["rates"].items())
    yield f"The dual values are upper bounds on the optimum for these {result['samples']:,} samples."
    for session in result["unmet_rate_min"]:
        yield f"No way was found to carry the rate_min of {session}, so this run does without it."
    for session, sinks in result["left_out"].items():
        yield f"{session} cannot reach {', '.join(sinks)}"
    yield from result["notes"]
