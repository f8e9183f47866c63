"""Carrying state over a topology change by identity (Remark 1)."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadecast.controller.basics.arrays import Ints
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import Axis, Rule, state_of

Step = Callable[[], None]
_MOST_COPIES = 32
"""An array that would take more is gathered by index."""


class Lineage(NamedTuple):
    """For each position on an axis, where it stood before and where its nearest relative did; -1 for nowhere."""

    same: Ints
    like: Ints


_Run = tuple[slice, slice | None]
"""Neighbouring positions, and where they all stood before; None for nowhere."""


class _Move(NamedTuple):
    origin: Ints
    fresh: Ints  # the positions that have no origin
    runs: list[_Run]


class Carrier:
    """Copies tables made for `old` into tables made for `new`."""

    def __init__(self, old: Hypergraph, new: Hypergraph) -> None:
        self._old, self._new = old, new
        self._was = _positions(old.nodes, new.nodes)
        self._relatives = {
            i: [int(self._was[j]) for j in row if self._was[j] >= 0]
            for i, row in enumerate(new.neighbours)
            if self._was[i] < 0
        }
        self._donor = self._was.copy()
        for i, relatives in self._relatives.items():
            self._donor[i] = relatives[0] if relatives else -1
        self._moves: dict[tuple[str, bool, int, int], _Move | None] = {}
        self._pooled: list[tuple[Ints, Ints]] = []
        arcs, rows = _positions(old.links[: old.arcs], new.links[: new.arcs]), _positions(old.links, new.links)
        sessions = _positions(_flows(old), _flows(new))
        commodities = _positions(_commodities(old), _commodities(new))
        tones = np.arange(new.tones) if new.tones == old.tones else np.full(new.tones, -1)
        self._axes = {
            "nodes": Lineage(self._was, self._donor),
            "arcs": Lineage(arcs, self._sibling_arcs(arcs)),
            "rows": Lineage(rows, rows),
            "sessions": Lineage(sessions, sessions),
            "commodities": Lineage(commodities, commodities),
            "tones": Lineage(tones, tones),
        }

    def steps(self, old: Any, new: Any) -> Iterator[Step]:
        """Calls that carry what the tables hold by then. All the indexing is done now, so most are one plain copy.

        Tables may name axes that are `by_node`: there each node has a block of places, not one for each subset.
        """
        by_node = getattr(new, "by_node", ())
        for (_, source, layout), (_, target, _) in zip(state_of(old), state_of(new), strict=True):
            axes = [(axis, layout.new or "zero") for axis in layout.axes]
            if not (source.size and target.size):
                yield partial(target.fill, 0)
            elif axes and axes[-1][0] in by_node:  # Each node keeps as much of its block as still fits.
                before = source.reshape(*source.shape[:-1], len(self._old.nodes), -1)
                after = target.reshape(*target.shape[:-1], len(self._new.nodes), -1)
                yield from self._steps(before, after, [*axes[:-1], ("nodes", "zero"), ("places", "zero")])
            else:
                yield from self._steps(source, target, axes)

    def _steps(self, source: NDArray[Any], target: NDArray[Any], axes: Sequence[tuple[Axis, Rule]]) -> Iterator[Step]:
        named = [("receiver_sets" if axis == "cuts" else str(axis), rule) for axis, rule in axes]
        moves = [self._move(*each, *sizes) for each, *sizes in zip(named, source.shape, target.shape, strict=True)]
        runs = [move.runs if move else [(slice(None), slice(None))] for move in moves]
        if math.prod(map(len, runs)) > _MOST_COPIES or any(self._mixes(*each) for each in named):
            yield partial(self._gather, source, target, named, moves)
            return
        for block in product(*runs):
            place, origin = zip(*block, strict=True)
            part = target[place]
            yield partial(part.fill, 0) if None in origin else partial(np.copyto, part, source[origin])

    def _mixes(self, axis: str, rule: Rule) -> bool:
        """Whether some entry is a mean or a sum of old ones."""
        if (axis, rule) == ("nodes", "inherit"):
            return any(self._relatives.values())
        return (axis, rule) == ("receiver_sets", "pool") and bool(self._pooled)

    def _gather(
        self,
        source: NDArray[Any],
        target: NDArray[Any],
        axes: Sequence[tuple[str, Rule]],
        moves: Sequence[_Move | None],
    ) -> None:
        for position, ((axis, rule), move) in enumerate(zip(axes, moves, strict=True)):
            if move:
                source = self._along(axis, rule, move, source, position)
        target[...] = source

    def _along(self, axis: str, rule: Rule, move: _Move, array: NDArray[Any], position: int) -> NDArray[Any]:
        """The array with one axis in the new network's order."""
        before, after = array.swapaxes(position, -1), array.take(move.origin, position).swapaxes(position, -1)
        after[..., move.fresh] = 0
        if axis == "nodes" and rule == "inherit":
            for i, relatives in self._relatives.items():
                if relatives:
                    after[..., i] = before[..., relatives].mean(axis=-1)
        if axis == "receiver_sets" and rule == "pool":
            for lost, left in self._pooled:
                np.add.at(after.T, left, before.T[lost])
        return after.swapaxes(position, -1)

    def _move(self, axis: str, rule: Rule, old_size: int, size: int) -> _Move | None:
        """None if everything stays in its place. An axis that is not the network's is cut or padded."""
        if (key := (axis, rule == "inherit", old_size, size)) not in self._moves:
            self._moves[key] = self._find_move(*key)
        return self._moves[key]

    def _find_move(self, axis: str, inherits: bool, old_size: int, size: int) -> _Move | None:
        if axis == "receiver_sets" and axis not in self._axes:
            self._axes[axis] = self._masks()
        if axis in self._axes:
            origin = self._axes[axis].like if inherits else self._axes[axis].same
        else:
            origin = np.where(np.arange(size) < old_size, np.arange(size), -1)
        if np.array_equal(origin, np.arange(old_size)):
            return None
        return _Move(origin, np.flatnonzero(origin < 0), _runs(origin))

    def _sibling_arcs(self, same: Ints) -> Ints:
        """A new arc is like the first that its sender had, or that the sender's donor had."""
        first_arc, donors = self._old.graph.first_arc, self._donor[self._new.graph.tail[: self._new.arcs]]
        has_arcs = (donors >= 0) & (first_arc[donors + 1] > first_arc[donors])
        return np.where(same >= 0, same, np.where(has_arcs, first_arc[donors], -1))

    def _masks(self) -> Lineage:
        """A new mask is like itself without its new members, or else like its sender's first single link."""
        old, new = self._old, self._new
        same, like = np.full(new.receiver_sets, -1), np.full(new.receiver_sets, -1)
        was = self._was.tolist()
        for i, donor in enumerate(self._donor.tolist()):
            if donor < 0:
                continue
            here, base = slice(*new.subsets.first[i : i + 2]), old.subsets.first[donor]
            before, now = old.neighbours[donor], [was[j] for j in new.neighbours[i]]
            if now == before and was[i] >= 0:
                same[here] = like[here] = np.arange(base, base + (1 << len(now)))
                continue
            known, whole = _translate(now, before if was[i] >= 0 else [])
            same[here] = np.where(whole & (was[i] >= 0), base + known, -1)
            like[here] = base + np.where((known == 0) & ~whole, min(len(before), 1), known)
            if was[i] >= 0:
                left, whole = _translate(before, now)
                lost = np.flatnonzero(~whole & (left > 0))
                self._pooled.append((base + lost, here.start + left[lost]))
        return Lineage(same, like)


def _runs(origin: Ints) -> list[_Run]:
    fresh = origin < 0
    goes_on = np.where(fresh[:-1], fresh[1:], np.diff(origin) == 1)
    ends = pairwise([0, *(np.flatnonzero(~goes_on) + 1).tolist(), len(origin)])
    return [(slice(a, b), None if fresh[a] else slice(origin[a], origin[a] + b - a)) for a, b in ends]


def _translate(members: list[int], others: list[int]) -> tuple[Ints, NDArray[np.bool_]]:
    """Each mask over `members` as a mask over `others`, and whether no member was lost on the way."""
    receiver_sets, whole = np.zeros(1, np.int64), np.ones(1, bool)
    for member in members:
        bit = 1 << others.index(member) if member in others else 0
        receiver_sets, whole = (
            np.concatenate([receiver_sets, receiver_sets | bit]),
            np.concatenate([whole, whole & bool(bit)]),
        )
    return receiver_sets, whole


def _flows(network: Hypergraph) -> list[Hashable]:
    """A session that moves to another source is another session."""
    return [(session.id, session.source) for session in network.session_specs]


def _commodities(network: Hypergraph) -> list[Hashable]:
    flows = _flows(network)
    return [(flows[m], sink) for m, (_, sink) in zip(network.graph.session, network.commodities, strict=True)]


def _positions(old: Sequence[Hashable], new: Sequence[Hashable]) -> Ints:
    position = {name: k for k, name in enumerate(old)}
    return np.array([position.get(name, -1) for name in new], dtype=np.int64)
