"""What the daemon does for `fadecast node`: it passes on notes, shows its queues, and keeps their figures."""

import math
import time
from collections import defaultdict, deque
from typing import Any

import numpy as np

from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.reach import FAR
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.slot_state import SlotState

FRAME_FIGURES = ("sent", "late", "heard", "damaged", "stale", "foreign")
INPUT_FIGURES = ("datagrams", "bytes", "dropped", "rate")
OUTPUT_FIGURES = ("datagrams", "bytes", "missed", "rate", "delay")
_NOTES_A_NODE = 8
_FIGURES_SECONDS = 3.5
"""A node sends its figures every second. Older ones are of a node that has gone."""

Figures = dict[str, float | None]


class Nodes:
    def __init__(self, engine: Engine) -> None:
        self.seen: set[str] = set()
        """The nodes that have sent a note."""
        self._engine = engine
        self._notes: defaultdict[str, deque[bytes]] = defaultdict(lambda: deque(maxlen=_NOTES_A_NODE))
        self._figures: dict[str, tuple[float, dict[str, Any]]] = {}

    def add(self, word: Any) -> None:
        """The key `node` of a channel message. Raises InputError, and changes nothing, if it is malformed."""
        if not (type(word) is dict and type(word.get("id")) is str and type(word.get("note", b"")) is bytes):
            raise InputError("node is a map with the string id, and optionally the bin note and the map figures")
        figures = self._checked(word["figures"]) if "figures" in word else None
        if word["id"] in self._engine.network.index:
            if "note" in word:
                self._notes[word["id"]].append(word["note"])
                self.seen.add(word["id"])
            if figures:
                self._figures[word["id"]] = time.monotonic(), figures

    def bulletin(self, decisions: Decisions, starts: float) -> dict[str, Any]:
        """The `nodes` message of a slot that has just been decided. It has all that a node needs, to wake it once."""
        notes = [(node, note) for node, waiting in self._notes.items() for note in waiting]
        self._notes.clear()
        queues = _queues(self._engine.slot_state, decisions)
        return decisions.merged() | {"starts": starts, "notes": notes, "queues": queues}

    def report(self) -> dict[str, Any]:
        """The keys of `stats`."""
        now, present = time.monotonic(), self._engine.network.index
        self._figures = {
            node: told for node, told in self._figures.items() if now - told[0] < _FIGURES_SECONDS and node in present
        }
        frames, inputs, outputs = {}, dict[str, Figures](), defaultdict[str, dict[str, Figures]](dict)
        for node in sorted(self._figures, key=present.__getitem__):
            figures = self._figures[node][1]
            frames[node] = figures["frames"] | {"too_slow": figures["too_slow"]}
            inputs |= figures["inputs"]
            for session, output in figures["outputs"].items():
                outputs[session][node] = output
        return {"frames": frames, "inputs": inputs, "outputs": dict(outputs)}

    def _checked(self, figures: Any) -> dict[str, Any]:
        sessions = self._engine.network.sessions
        try:
            return {
                "frames": _numbers(figures["frames"], FRAME_FIGURES),
                "too_slow": figures["too_slow"] is True,
                **{
                    kind: {m: _numbers(figures[kind][m], keys) for m in sessions if m in figures[kind]}
                    for kind, keys in (("inputs", INPUT_FIGURES), ("outputs", OUTPUT_FIGURES))
                },
            }
        except (LookupError, TypeError, ValueError):
            raise InputError("node.figures is a map of frames, too_slow, inputs and outputs, with numbers") from None


def _numbers(given: Any, keys: tuple[str, ...]) -> Figures:
    numbers = {key: given[key] for key in keys}
    for key, value in numbers.items():
        if not (type(value) in (int, float) and math.isfinite(value)) and not (key == "delay" and value is None):
            raise ValueError(key)
    return numbers


def _queues(state: SlotState, decisions: Decisions) -> dict[str, Any]:
    """By offered session: what waits, and for each sink within reach, [node, amount] from the lowest node up.

    A node is listed if it has data or takes part in this slot. Data that awaits its report counts as its sender's.
    """
    assert state.feedback
    network, table, potential = state.network, state.feedback.in_flight, state.policy.potential
    held, rows = state.queues.backlog.copy(), slice(*table.span.tolist())
    senders = table.sender[rows]
    np.add.at(held.T, senders, table.amount[rows] * (senders >= 0)[:, None])
    prompt = state.slot.prompt[network.graph.session, None]
    heights = np.where(prompt, state.slot.level, potential.price + potential.step * held)
    size, listed = decisions.choices.size[0], held > 0
    arcs = decisions.choices.arcs[0, :size]
    listed[:, decisions.choices.sender[0, :size]] = listed[:, network.graph.head[arcs[arcs >= 0]]] = True
    listed &= (state.reach.hops > 0) & (state.reach.hops < FAR)
    offered = zip(network.sessions, state.limited.tolist(), state.offers.waiting.tolist(), strict=True)
    queues: dict[str, Any] = {m: {"waiting": waiting, "sinks": {}} for m, limited, waiting in offered if limited}
    columns = state.reach.reachable, heights.argsort(axis=1, kind="stable"), listed, held
    for (m, sink), reachable, order, shown, amounts in zip(
        network.commodities, *(c.tolist() for c in columns), strict=True
    ):
        if reachable and m in queues:
            queues[m]["sinks"][sink] = [(network.nodes[i], amounts[i]) for i in order if shown[i]]
    return queues
