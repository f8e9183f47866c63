"""How this folder was made. It runs on a checkout of 9202a75, from here, and its files are never made again:

PYTHONPATH=CHECKOUT:.. python make.py
"""

import io
import subprocess
import sys
from pathlib import Path

import observe

import fadecast
from adapters.cli import fadecast as command
from controller.daemon import state_file
from controller.engine import Engine
from controller.network.reading import load_scenario
from controller.options import Options
from tests.daemons import threaded

STAR = load_scenario("star.toml")


def run(line):
    command.main(line.split(), standalone_mode=False)


def states():
    seen = {}
    for name, (interference, options) in observe.RUNS.items():
        engine = Engine(scenario := observe.under(STAR, interference), Options(**options))
        list(engine.run(*observe.channel(scenario, observe.WARM_SLOTS, seed=0)))
        state_file.write(path := Path(f"{name}.state"), engine.snapshot())
        observe.compress(path)
        seen[name] = {"totals": engine.totals()} | observe.behaviour(engine, scenario)
    observe.save("states.json", seen)


def recordings():
    links, gains = observe.channel(STAR, 30, seed=2)
    with threaded(STAR.model_copy(update={"events": ()}), lossless=True) as daemon:
        start = [sys.executable, "-m", "adapters.cli", "record", f"--from={daemon.publish}", "--slots=30"]
        outs = ["run.jsonl", "--replay=replay"], ["run.csv"]
        recorders = [subprocess.Popen(start + out, stdout=subprocess.PIPE) for out in outs]
        assert all(recorder.stdout.readline() for recorder in recorders)
        daemon.request("topology", remove={"links": [["b", "c"]]}, at_slot=20)
        daemon.feed(links, gains)
        assert [recorder.wait() for recorder in recorders] == [0, 0]


def packets():
    code, data = fadecast.Code("pinned", 16, 4), bytes(range(64))
    encoder = fadecast.Encoder(code, data, generation=3, seed=0)
    session = {"id": "s", "source": "a", "sinks": ["b"]}
    source = fadecast.Agent("a", session, code, 800, io.BytesIO(data))
    sink = fadecast.Agent("b", session, code, 800, io.BytesIO())
    source.set_neighbours("b"), sink.set_neighbours("a")
    sent, feedback = [], []
    while not sink.complete:
        for _, packet in source.transmit({"s": 1}, [{"from": "a", "to": ["b"], "session": "s", "amount": 1}]):
            sent.append(packet), sink.receive(packet)
        if news := sink.feedback():
            feedback.append(news), source.hear(news)
    kinds = {"generation": [encoder.packet() for _ in range(6)], "file": sent, "feedback": feedback}
    observe.save("packets.json", {kind: [packet.hex() for packet in made] for kind, made in kinds.items()})


if __name__ == "__main__":
    observe.save("flags.json", observe.flags(command))
    observe.save("signatures.json", observe.signatures(fadecast))
    packets()
    states()
    recordings()
    run("keys keys radio")
    run("convert rayleigh trace.npz --scenario star.toml --slots 30")
    run("sweep star.toml trace.npz --policy algorithm1,learned --jobs 1 --out sweep.csv")
