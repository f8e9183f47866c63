"""Bringing the arrays of an older state file up to today's names and shapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadecast.controller.model.reach import DEAD_AFTER
from fadecast.controller.network.hypergraph import Hypergraph

Arrays = Mapping[str, NDArray[Any]]
LAYOUT = 3
"""Saved among a snapshot's facts. The first release saved none."""

_RENAMED_IN_2 = {
    "ledger.": "queues.",
    "policy.core.slopes.": "policy.core.subgradient.",
    "policy.tuning.size.": "policy.tuning.mean_price.",
    "policy.tuning.spread.": "policy.tuning.mean_square.",
    "policy.tuning.use.": "policy.tuning.mean.",
    "policy.tuning.sent": "policy.tuning.burst",
    "policy.learner.trial.": "policy.learner.iterate.",
    "policy.learner.gauges.": "policy.learner.scales.",
    "policy.memory.": "policy.replay.",
    "policy.steering.trim": "policy.feedback.integral",
    "policy.steering.": "policy.feedback.",
    "policy.radio.power": "policy.power_price",
}
"""The start of an array's old name, and what replaces it."""
_RENAMED_IN_3 = {
    "minimums.strikes": "minimums.short_windows",
    "feedback.failures.strikes": "feedback.failures.consecutive_losses",
    "offers.mean": "offers.heavy.mean",
    "offers.dry": "offers.heavy.dry",
}
"""Likewise. The old names are those of layout 2, also for a file of layout 1."""
_NEW_IN_3 = "offers.", "budgets.", "queues.missed", "minimums.retry_after", "policy.outflow.", "feedback.recovery."
"""Those of these arrays that an older file lacks start cold."""


def migrate(saved: Arrays, layout: int, network: Hypergraph, blank: Arrays) -> Arrays:
    """The arrays of a file of this `layout`, as they would be saved today. `blank` has those of a cold start."""
    if layout < 2:
        saved = _renamed(saved, _RENAMED_IN_2)
    if layout < 3:
        saved = _renamed(saved, _RENAMED_IN_3)
    if layout < 2:
        saved = _completed(saved, network, blank)
    if layout < 3:
        saved = {name: array for name, array in blank.items() if name.startswith(_NEW_IN_3)} | dict(saved)
    if "policy.plan.paths" in saved and "policy.renewal.pending" not in saved:
        saved = _with_renewal(saved, blank)
    return saved


def _with_renewal(saved: Arrays, blank: Arrays) -> Arrays:
    """`routing` made each plan within a slot, so none is pending. Its plan stays in force until the next is due."""
    return {
        **{name: array for name, array in blank.items() if name.startswith("policy.renewal.")},
        **saved,
        "policy.renewal.next_plan": saved["policy.clock"],
        "policy.renewal.evidence.reachable": saved["policy.plan.reachable"],
    }


def _completed(saved: Arrays, network: Hypergraph, blank: Arrays) -> Arrays:
    """What the first release did not keep starts as in `blank`. The names here are today's."""
    arrays = dict(saved)
    tail = network.graph.tail[: network.arcs]
    bit = np.arange(network.arcs) - network.graph.first_arc[tail]
    arrays["layer.last"] = arrays["layer.memory"][tail] >> bit & 1 == 1
    # A link that is alive was heard at some time.
    arrays["reach.usable_since"] = (arrays["reach.silence"] < DEAD_AFTER).astype(np.int64)
    if "policy.learner.started" in arrays:
        arrays["policy.learner.served"] = arrays["policy.learner.started"]
    if "policy.tuning.age" in arrays:
        arrays |= _working_set(arrays, network, blank)
    return {**blank, **arrays}


def _working_set(saved: Arrays, network: Hypergraph, blank: Arrays) -> Arrays:
    """The self-tuning Algorithm 1 listed all subsets. Keep each node's busiest hyperarcs; the cuts follow from nu."""
    subsets, nodes = network.subsets, len(network.nodes)
    room = len(blank["policy.work.receivers"]) // max(nodes, 1)
    flow = saved["policy.tuning.mean.capacity"] * subsets.is_hyperarc
    busiest = np.lexsort((-flow, subsets.sender))
    rank = np.arange(len(busiest)) - subsets.first[subsets.sender]
    chosen = (rank < room) & (flow[busiest] > 0)
    entries, places = busiest[chosen], (subsets.sender * room + rank)[chosen]

    arrays = {name: array.copy() for name, array in blank.items() if name.startswith("policy.work.")}
    for name in saved.keys() & blank.keys():
        if name.startswith("policy.") and name.endswith((".cut", ".link", ".capacity", ".broadcast", ".credit")):
            arrays[name] = np.zeros_like(blank[name])
            if not name.endswith(".cut"):
                arrays[name][..., places] = saved[name][..., entries]
    arrays["policy.work.receivers"][places] = entries - subsets.first[subsets.sender[entries]]
    arrays["policy.work.active"][places] = True
    arrays["policy.work.bit"] = 1 << np.arange(network.arcs) - subsets.first_arc[network.graph.tail[: network.arcs]]
    arrays["policy.grown"] = np.full(nodes, -1)
    return arrays


def _renamed(saved: Arrays, table: Mapping[str, str]) -> Arrays:
    def new_name(name: str) -> str:
        return next((new + name.removeprefix(old) for old, new in table.items() if name.startswith(old)), name)

    return {new_name(name): array for name, array in saved.items()}
