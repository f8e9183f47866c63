"""Released state files must go on opening, and resume warm. They are judged by behaviour, since arrays get renamed."""

import gzip
import json
from pathlib import Path

import pytest

from fadecast.controller.daemon.saver import resume
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import decided, rayleigh
from tests.release import observe, radios
from tools.daemons import threaded

RELAY, STAR = Path(__file__).with_name("version1"), Path(__file__).with_name("9202a75")
RADIOS = radios.SCENARIO.parent
RELEASED = json.loads((STAR / "states.json").read_text())


@pytest.mark.parametrize("run", ["algorithm1", "learned", "printed"])
def test_a_state_keeps_its_counters_and_its_waiting_changes(run):
    scenario = load_scenario(RELAY / "relay.toml")
    resume(engine := Engine(scenario, Options(**observe.RUNS[run][1])), RELAY / f"{run}.state")
    assert (engine.seq, engine.epoch, len(engine.pending)) == (300, 1, 1)
    slots = decided(engine, *rayleigh(scenario, 200))
    assert (slots[0]["slot"], slots[-1]["epoch"]) == (300, 2)
    assert any(slot["send"] for slot in slots[:10])


@pytest.mark.parametrize("run", observe.RUNS)
def test_a_state_resumes_warm(run, tmp_path):
    (interference, options), released = observe.RUNS[run], RELEASED[run]
    scenario = observe.under(load_scenario(STAR / "star.toml"), interference)
    (path := tmp_path / "state").write_bytes(gzip.decompress((STAR / f"{run}.state.gz").read_bytes()))
    warm, cold = (Engine(scenario, Options(**options)) for _ in range(2))
    resume(warm, path)
    assert (warm.seq, warm.slot, warm.epoch, len(warm.pending)) == (observe.WARM_SLOTS, observe.WARM_SLOTS - 1, 1, 1)
    totals = dict(observe.numbers(warm.status()))
    assert all(totals[name] == pytest.approx(value) for name, value in observe.numbers(released["totals"]))
    assert distance(observe.behaviour(warm, scenario), released) < 0.1
    assert distance(observe.behaviour(cold, scenario), released) > 0.2


def distance(now, released):
    """The greatest relative error in the admitted rates, and in the prices of the sources and of the hub."""
    wanted = [("admit", "s1"), ("admit", "s2"), ("prices", "a"), ("prices", "e"), ("prices", "hub")]
    return max(abs(now[kind].get(name, 0) / released[kind][name] - 1) for kind, name in wanted)


@pytest.mark.parametrize("run", radios.RUNS)
def test_a_state_with_feedback_modes_and_waiting_offers_resumes_warm(run, tmp_path):
    released, options = json.loads((RADIOS / "states.json").read_text())[run], Options(**radios.RUNS[run])
    (path := tmp_path / "state").write_bytes(gzip.decompress((RADIOS / f"{run}.state.gz").read_bytes()))
    scenario = load_scenario(radios.SCENARIO)
    resume(engine := Engine(scenario, options), path)
    assert engine.status() == released["totals"]
    with threaded(scenario, options, state=path) as daemon:
        status = radios.carried(daemon.status())
        daemon.request("configure", prices=1)
        slots, _ = radios.play(daemon, radios.WARM_SLOTS, radios.RESUMED_SLOTS, released["due"])
    now = dict(observe.numbers(status))
    assert all(now[name] == pytest.approx(value) for name, value in observe.numbers(released["status"]))
    assert status["waiting"]["s1"] > 1_000
    assert radios.behaviour(slots) == pytest.approx(released["behaviour"], rel=0.15)
