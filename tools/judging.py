"""Judging a run of decisions, by `fadecast audit`, by the outside audit, or by the tally of `simulate`."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fadecast.adapters.audit.run import Run
from fadecast.adapters.audit.verdict import judge
from fadecast.adapters.experiment.lines import decision_lines
from fadecast.adapters.experiment.tally import Tally
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.runtime.engine import Engine

SHARED = Path(__file__).resolve().parents[2] / "shared"
AUDIT = SHARED / "audit.py"


class Verdict(NamedTuple):
    utility: float
    delay: float
    delivered: dict[str, float]
    faults: int
    """Impossible decisions, and nodes over their power budget."""

    def efficiency(self, optimum: float) -> float:
        """For log utilities of weight 1."""
        return math.exp((self.utility - optimum) / len(self.delivered))


def audited(
    scenario: Scenario,
    links: Sequence[Pair],
    gains: Floats,
    run: Iterable[Decisions],
    first: int = 0,
    outside: bool = False,
    looks: int = 1,
) -> Verdict:
    """`outside` asks the audit at AUDIT instead, which is far slower and not part of the repository.

    The delay is from the backlog at the end, or with more `looks` at it, the worst session's mean.
    """
    if outside:
        return _audited_outside(scenario, links, gains, run, first)
    audit = Run(scenario, links, first)
    for decision in (piece.merged(t) for piece in run for t in range(piece.slots)):
        audit.add(decision["slot"], gains[decision["slot"]], decision)
    found = judge(audit, looks)
    sinks = {s.id: s.sinks for s in audit.scenario.sessions}
    served = {
        name: rate for name, rate in found.delivered.items() if len(found.left_out.get(name, ())) < len(sinks[name])
    }
    delay = math.inf if found.last_delay_slots is None else found.last_delay_slots
    if looks > 1:
        delay = max(mean or math.inf for mean in found.mean_delays.values())
    return Verdict(found.utility, delay, served, found.faults + len(found.over_budget))


def _audited_outside(
    scenario: Scenario, links: Sequence[Pair], gains: Floats, run: Iterable[Decisions], first: int
) -> Verdict:
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name, file) for file in ("scenario.toml", "gains.npz", "decisions.jsonl")]
        files[0].write_text(as_toml(scenario.as_map()))
        np.savez(files[1], gains=gains, links=links)
        files[2].write_bytes(b"".join(map(decision_lines, run)))
        done = subprocess.run([sys.executable, AUDIT, *files, str(first)], stdout=subprocess.PIPE, check=False)
    report = json.loads(done.stdout)
    faults = report["faults"] + len(report["over_budget"])
    return Verdict(report["utility"], report["delay_slots"], report["delivered"], faults)


def tallied(scenario: Scenario, run: Iterable[Decisions], first: int = 0) -> Verdict:
    """Far quicker than the audit. It does not check that the decisions are possible."""
    tally = Tally(first)
    for decisions in run:
        tally.add(decisions)
    summary = tally.summary(Engine(scenario))
    return Verdict(summary.utility, summary.mean_delay_slots or math.inf, summary.delivered, len(summary.over_budget))


def as_toml(table: dict[str, Any]) -> str:
    def inline(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + "}"
        return "[" + ", ".join(map(inline, value)) + "]" if isinstance(value, list) else json.dumps(value)

    return "".join(f"{key} = {inline(value)}\n" for key, value in table.items())
