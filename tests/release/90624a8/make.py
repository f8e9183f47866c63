"""How this folder was made. It runs on a checkout of 90624a8, from here, and its files are never made again:

PYTHONPATH=CHECKOUT/tools/editable:CHECKOUT:.. python make.py
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import observe
import radios

import fadecast
from fadecast.adapters.cli import fadecast as command
from fadecast.controller.daemon.saver import resume
from fadecast.controller.engine import Engine
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.options import Options
from tests.small import invoke
from tools.daemons import threaded
from tools.running import running

SCENARIO = load_scenario("radios.toml")


def states(scratch):
    seen = {}
    for name, options in radios.RUNS.items():
        with threaded(SCENARIO, Options(**options), state=(path := scratch / f"{name}.state")) as daemon:
            daemon.request("configure", prices=1)
            _, due = radios.play(daemon, 0, radios.WARM_SLOTS)
            status = radios.carried(daemon.status(seq=radios.WARM_SLOTS))
        resume(engine := Engine(SCENARIO, Options(**options)), path)
        observe.compress(Path(shutil.copy(path, ".")))
        with threaded(SCENARIO, Options(**options), state=path) as daemon:
            slots, _ = radios.play(daemon, radios.WARM_SLOTS, radios.RESUMED_SLOTS, due)
        seen[name] = {"status": status, "totals": engine.totals(), "due": due, "behaviour": radios.behaviour(slots)}
    observe.save("states.json", seen)


def recording():
    with threaded(SCENARIO, lossless=True) as daemon:
        flags = f"--from={daemon.publish}", f"--slots={radios.RECORDED_SLOTS}", "--replay=replay"
        with running("record", "run.jsonl", *flags) as recorder:
            recorder.ready()
            radios.play(daemon, 0, radios.RECORDED_SLOTS)
            assert recorder.wait() == 0


def json_keys(scratch):
    for folder in ("../9202a75", "."):
        shutil.copytree(folder, scratch, dirs_exist_ok=True)
    with chdir(scratch):
        printed = {name: radios.printed_keys(invoke, name) for name in radios.COMMANDS}
    observe.save("printed.json", {name: sorted(keys) for name, keys in printed.items()})
    wire = {}
    for policy in ("algorithm1", "learned"):
        with threaded(SCENARIO, Options(policy=policy), state=scratch / policy) as daemon:
            wire |= {f"{policy} {name}": sorted(keys) for name, keys in radios.wire_keys(daemon).items()}
    observe.save("wire.json", {name: keys for name, keys in wire.items() if "algorithm1" in name or "iterates" in name})


if __name__ == "__main__":
    observe.save("flags.json", observe.flags(command))
    observe.save("signatures.json", observe.signatures(fadecast))
    for right in ("watch", "feed", "control"):
        invoke("keys", "keys", right, "--rights", right)
    recording()
    sweep = "radios.toml rayleigh --slots 200 --age 2 --offer s1=3 --policy algorithm1,learned --jobs 1 --out sweep.csv"
    invoke("sweep", *sweep.split())
    with tempfile.TemporaryDirectory() as scratch:
        states(Path(scratch))
        json_keys(Path(scratch))
