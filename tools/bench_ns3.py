"""`learned` on wifi8 with feedback, through ns-3 and a real daemon, scored by the frames that ns-3 delivered.

    python -m tools.bench_ns3 [--error-model nist] [--modes 802.11a] [--slots N]

The optimum is for the same gains, the payload that a slot holds, and no loss from the SNR on at which the error model
loses a tenth of full slots. Those SNRs are measured first. The daemon has the same table under either error model.
Then each session sends a file.
"""

import json
import tempfile
from pathlib import Path
from random import Random
from typing import Any

import click
import numpy as np

from fadecast.adapters.ns3.radios import ERROR_MODELS, Radios
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import efficiency, optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from tools.command import fadecast
from tools.daemons import serving
from tools.judging import as_toml

LOSS, PAYLOAD = 0.1, "802.11a-payload"
FRAMES, HALVINGS, WIDEST_DB = 120, 7, 8.0
FILE_BYTES = 6_000_000


def thresholds(scenario: Scenario, model: str) -> list[dict[str, float]]:
    """The SNR at which each mode loses a tenth of full slots, by bisection around the scenario's."""
    pair = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"between": ["a", "b"], "mean_gain": 1e-8}]}
    found = []
    with Radios(parse_scenario({"radio": scenario.radio.as_map()} | pair), error_model=model) as radios:

        def lost(snr_db: float, rate: float) -> bool:
            power = scenario.radio.noise * 10 ** (snr_db / 10) / radios.measure()[0, 0]
            return radios.transmit([{"from": "a", "to": ["b"], "power": [power], "rates": [rate]}]) == [[[None]]]

        for mode in scenario.radio.modes or ():
            snr_db = mode.snr_db
            for step in WIDEST_DB / 2 ** np.arange(1, HALVINGS + 1):
                snr_db += step if sum(lost(snr_db, mode.rate) for _ in range(FRAMES)) > LOSS * FRAMES else -step
            found.append({"snr_db": float(snr_db), "rate": mode.rate})
    return found


def said(*arguments: object) -> Any:
    return json.loads(fadecast(*arguments, "--json").stdout)


def closed_loop(path: Path, model: str, slots: int, seed: int) -> None:
    scenario, gains, decisions, first = (
        load_scenario(path),
        path.with_name("g.npz"),
        path.with_name("d.jsonl"),
        slots // 4,
    )
    modes = thresholds(parse_scenario({"radio": scenario.radio.as_map() | {"modes": PAYLOAD}}), model)
    click.echo(f"{model}: a tenth is lost at " + ", ".join(f"{mode['snr_db']:.1f}" for mode in modes) + " dB")
    with serving(path, "--policy", "learned") as daemon:
        flags = "--to", daemon.channels, "--from", daemon.publish, "--gains", gains, "--out", decisions
        frames = said("ns3", path, *flags, "--slots", slots, "--error-model", model, "--seed", seed)["modes"]
    audit = said("audit", path, gains, decisions, "--received", "--average-from", first)
    useful = [m for n, m in enumerate(modes) if all(m["snr_db"] < faster["snr_db"] for faster in modes[n + 1 :])]
    judged = unboxed(
        parse_scenario(scenario.as_map() | {"radio": scenario.radio.as_map() | {"modes": useful, "feedback": False}})
    )
    with np.load(gains) as trace:
        best = optimum(judged, [(a, b) for a, b in trace["links"].tolist()], trace["gains"][first:])
    loss = sum(row["lost"] for row in frames) / sum(row["frames"] for row in frames)
    rates = " and ".join(f"{rate * scenario.radio.tone_hz / 1e6:.1f}" for rate in audit["delivered"].values())
    click.echo(
        f"  from slot {first:,}: {rates} Mbit/s, efficiency {efficiency(judged, best, audit['utility']):.1%}, "
        f"mean delay {max(audit['mean_delays'].values()):.0f} slots; {loss:.1%} of all slots lost"
    )


def files(path: Path, model: str, seed: int) -> None:
    original, copies = path.with_name("file"), path.with_name("copies")
    original.write_bytes(Random(seed).randbytes(FILE_BYTES))
    sends = [f"--send={session.id}={original}" for session in load_scenario(path).sessions]
    flags = "--ns3", "--error-model", model, "--policy", "learned", "--seed", seed, "--into", copies
    for name, session in said("transfer", path, *flags, *sends)["sessions"].items():
        if any(Path(sink["path"]).read_bytes() != original.read_bytes() for sink in session["sinks"].values()):
            raise click.ClickException(f"a copy of {name} differs")
        goodput = min(sink["goodput_mbit_s"] for sink in session["sinks"].values())
        click.echo(f"  {name}: {FILE_BYTES / 1e6:g} MB arrive intact at {goodput:.1f} Mbit/s")


@click.command(help=__doc__)
@click.option(
    "--error-model", "models", multiple=True, type=click.Choice(list(ERROR_MODELS)), default=list(ERROR_MODELS)
)
@click.option("--modes", type=click.Choice([PAYLOAD, "802.11a"]), default=PAYLOAD, help="The daemon's table.")
@click.option("--slots", default=20_000, show_default=True)
@click.option("--seed", default=0)
def main(models: tuple[str, ...], modes: str, slots: int, seed: int) -> None:
    scenario = load_scenario("wifi8").as_map()
    scenario["radio"] |= {"feedback": True, "modes": modes}
    for model in models:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "wifi8.toml")).write_text(as_toml(scenario))
            closed_loop(path, model, slots, seed)
            files(path, model, seed)


if __name__ == "__main__":
    main()
