"""What the page draws, kept up to date from the daemon's messages."""

import cmath
import heapq
import secrets
import time
from collections import defaultdict
from typing import Any

from fadecast.adapters.client.stream import Message
from fadecast.adapters.dashboard.layout import lay_out
from fadecast.adapters.monitor.board import Board
from fadecast.adapters.monitor.wording import basis, frames_line, lossiest, stream_rows, units

Json = dict[str, Any]
_MEMORY_SLOTS = 1500
"""Flows are means over about this many of the slots that were read."""
_HISTORY_POINTS = 300
_FLOWS_DRAWN, _FLOWS_A_NODE = 20, 1.6
"""With all of them, a large or dense map is a blur."""
_LINKS_LISTED = 60
_FAINTEST = 0.04
"""A flow under this share of its session's strongest is not drawn."""
_LOST_SECONDS = 20.0
"""How long a link stays on the map after it was removed."""


class Picture:
    def __init__(self, board: Board) -> None:
        self.network: Json = {"version": "", "nodes": [], "links": [], "sessions": []}
        """The part that changes only with the topology."""
        self._board = board
        self._drawn: Json = {}
        self._points: dict[str, complex] = {}
        self._lost: dict[frozenset[str], float] = {}
        self._flows = Flows()
        self._history: list[tuple[int, float]] = []
        self._on_air: Json = {"slot": None, "transmissions": []}
        self._restarts = 0

    def take(self, message: Message) -> None:
        board, (topic, body) = self._board, message
        board.take(message)
        if board.restarts != self._restarts:
            self._restarts, self._flows, self._history = board.restarts, Flows(), []
        if topic == "coding":
            self._flows.add(body["send"])
        elif topic == "power":
            self._on_air = {"slot": str(body["slot"]), "transmissions": body["transmissions"]}
        elif topic == "stats":
            self._remember(body)
        elif board.scenario != self._drawn:
            self._redraw(board.scenario)

    def state(self) -> Json:
        board = self._board
        return {
            "version": self.network["version"],
            "health": board.health()._asdict(),
            "seq": board.seq,
            "epoch": board.epoch,
            "stats": {key: value for key, value in board.stats.items() if key != "by_link"} or None,
            "units": {kind: unit._asdict() for kind, unit in units(board.stats)._asdict().items()},
            "basis": basis(board.stats) if board.stats else "",
            "lossiest": lossiest(board.stats, _LINKS_LISTED),
            "reporting_links": len(board.stats.get("by_link", ())),
            "streams": stream_rows(board.stats),
            "frames": frames_line(board.stats),
            "notices": list(board.notices()),
            "changes": list(board.changes),
            "history": self._history,
            "flows": self._flows.strongest(_FLOWS_DRAWN + int(_FLOWS_A_NODE * len(self._points))),
            "on_air": self._on_air,
            "lost": [sorted(ends) for ends, until in self._lost.items() if time.monotonic() < until],
        }

    def _remember(self, stats: Json) -> None:
        if stats["utility"] is not None and (not self._history or stats["seq"] > self._history[-1][0]):
            self._history = [*self._history[1 - _HISTORY_POINTS :], (stats["seq"], stats["utility"])]

    def _redraw(self, scenario: Json) -> None:
        """Nodes that were on the map stay put, so that a change does not make the user look for everything again."""
        ids = [node["id"] for node in scenario["nodes"]]
        given = {node["id"]: complex(*node["position"][:2]) for node in scenario["nodes"] if node.get("position")}
        if len(set(given.values())) == 1 < len(given):
            given = {}  # A placeholder, not a map.
        kept = {name: self._points[name] for name in ids if name in self._points}
        moved = any(kept.get(name, point) != point for name, point in given.items())
        links = [link for link in scenario["links"] if link.get("usable", True)]
        pinned = given if moved or 2 * len(kept) < len(ids) else kept | given
        points = lay_out(ids, [link["between"] for link in links], pinned)
        self._drawn, self._points = scenario, {name: p if cmath.isfinite(p) else 0j for name, p in points.items()}
        self._mark_lost({frozenset(link["between"]) for link in links})
        self.network = {
            "version": secrets.token_hex(4),
            "nodes": [{"id": name, "x": point.real, "y": point.imag} for name, point in self._points.items()],
            "links": [link["between"] for link in links],
            "sessions": [{key: s[key] for key in ("id", "source", "sinks")} for s in scenario["sessions"]],
        }

    def _mark_lost(self, present: set[frozenset[str]]) -> None:
        now = time.monotonic()
        lost = self._lost | {frozenset(ends): now + _LOST_SECONDS for ends in self.network["links"]}
        self._lost = {ends: until for ends, until in lost.items() if now < until and ends not in present}


class Flows:
    """The mean amount a slot that each session sends from a node to a neighbour. A broadcast counts for each."""

    def __init__(self) -> None:
        self._sums: defaultdict[tuple[str, str, str], float] = defaultdict(float)
        self._slots = 0.0

    def add(self, sends: list[Json]) -> None:
        for send in sends:
            for receiver in send["to"]:
                self._sums[send["session"], send["from"], receiver] += send["amount"]
        self._slots += 1
        if self._slots >= 1.1 * _MEMORY_SLOTS:
            share, least = _MEMORY_SLOTS / self._slots, 1e-6 * max(self._sums.values(), default=0)
            self._sums = defaultdict(float, {key: share * sum_ for key, sum_ in self._sums.items() if sum_ > least})
            self._slots = _MEMORY_SLOTS

    def strongest(self, count: int) -> list[tuple[str, str, str, float]]:
        """(session, from, to, rate less the rate back). Each session's are ranked against its own strongest."""
        sums = self._sums
        net = {(m, i, j): amount - sums.get((m, j, i), 0.0) for (m, i, j), amount in sums.items()}
        most: defaultdict[str, float] = defaultdict(float)
        for (session, _, _), amount in net.items():
            most[session] = max(most[session], amount)
        shares = {key: amount / most[key[0]] for key, amount in net.items() if amount > _FAINTEST * most[key[0]]}
        return [(*key, net[key] / self._slots) for key in heapq.nlargest(count, shares, key=shares.__getitem__)]
