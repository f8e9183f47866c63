"""A whole scenario: its parts checked against each other, and topology changes applied to it."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.text import case_warnings
from fadecast.controller.network.schema import Additions, Change, Link, Node, PathLoss, Radio, Session, Table, Whole
from fadecast.controller.network.trace_reading import TraceReading

VERSION = 1
Part = TypeVar("Part", Node, Link, Session)
Place = tuple[str | int, ...]
_MAPS_AT_ONCE = 32


class MisplacedError(InputError):
    """A fault that only shows when parts are compared, with the path of the part to blame."""

    def __init__(self, cause: str, place: Place = ()) -> None:
        super().__init__(cause)
        self.place = place


class Scenario(Table):
    """A network and its sessions, as `load_scenario` reads them. It never changes; `after` makes a new one."""

    version: Whole = VERSION
    radio: Radio
    path_loss: PathLoss | None = None
    trace: TraceReading | None = None
    nodes: Annotated[tuple[Node, ...], Field(max_length=limits.NODES)] = ()
    links: Annotated[tuple[Link, ...], Field(max_length=limits.LINKS)] = ()
    sessions: Annotated[tuple[Session, ...], Field(max_length=limits.SESSIONS)] = ()
    events: Annotated[tuple[Change, ...], Field(max_length=limits.EVENTS)] = ()

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this Fadecast reads version {VERSION}, not {version}; upgrade it")
        return version

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _refuse_repeats(self)
        self._check_references()
        self._check_size()
        for index, event in enumerate(self.events):
            if event.at_slot is None:
                raise MisplacedError("at_slot is missing", ("events", index))
        return self

    def as_map(self) -> dict[str, Any]:
        bare = Table.as_map(self.model_copy(update={"nodes": (), "links": ()}))
        return bare | {"radio": self.radio.as_map(), "nodes": self._maps("nodes"), "links": self._maps("links")}

    def _maps(self, key: str) -> list[dict[str, Any]]:
        """A few at a time. pydantic keeps the interpreter for a whole call, and a thread must not hold up the slots."""
        parts, maps = getattr(self, key), []
        for start in range(0, len(parts), _MAPS_AT_ONCE):
            few = self.model_copy(update={key: parts[start : start + _MAPS_AT_ONCE]})
            maps += few.model_dump(mode="json", include={key}, exclude_none=True)[key]
        return maps

    def setting(self, node: Node, key: str) -> Any:
        """The node's own value of a radio setting, or else the network's."""
        own = getattr(node, key)
        return getattr(self.radio, key) if own is None else own

    def mean_gains(self) -> dict[frozenset[str], float]:
        """The mean gain of each link that has one: as given, or else from the positions and the path-loss law."""
        law, position = self.path_loss, {node.id: node.position for node in self.nodes}
        gains = {}
        for link in self.links:
            here, there = (position[end] for end in link.between)
            if link.mean_gain is not None:
                gains[link.ends] = link.mean_gain
            elif law and here and there:
                distance = math.dist((*here, 0)[:3], (*there, 0)[:3])
                # The law holds only beyond its reference distance.
                gains[link.ends] = law.reference_gain * max(distance / law.reference_distance, 1) ** -law.exponent
        return gains

    def after(self, change: Change) -> "Scenario":
        """The scenario with all of the change applied, removals first. Raises InputError if any of it is invalid."""
        remove, add = change.remove, change.add
        _refuse_repeats(add)
        gone = set(remove.nodes)
        links = _without(self.links, map(frozenset, remove.links), "link")
        links = {ends: link for ends, link in links.items() if not ends & gone}
        changed = self.model_copy(
            update={
                "nodes": _with(_without(self.nodes, remove.nodes, "node"), add.nodes),
                "links": _with(links, add.links),
                "sessions": _with(_without(self.sessions, remove.sessions, "session"), add.sessions),
            }
        )
        changed._check_references()
        changed._check_size()
        return changed

    def with_edits(self, before: "Scenario", after: "Scenario") -> "Scenario":
        """This topology, which grew out of the file `before`, with the edits that turned that file into `after`."""
        parts: dict[str, Any] = {}
        for kind in ("nodes", "links", "sessions"):
            now, old, new = ({_identity(part): part for part in getattr(s, kind)} for s in (self, before, after))
            now = {name: part for name, part in now.items() if name in new or name not in old}
            parts[kind] = _with(now, (part for name, part in new.items() if old.get(name) != part))
        known = {node.id for node in parts["nodes"]}
        parts["links"] = tuple(link for link in parts["links"] if link.ends <= known)
        edited = self.model_copy(
            update=parts | {"radio": after.radio, "path_loss": after.path_loss, "trace": after.trace}
        )
        edited._check_size()
        return edited

    def timeline(self) -> Iterator[tuple[int, "Scenario"]]:
        """(first slot, scenario) at the start and after each of its events that is valid when due."""
        current = self
        yield 0, current
        for event in sorted(self.events, key=lambda event: event.at_slot or 0):
            try:
                current = current.after(event)
            except InputError:
                continue
            yield event.at_slot or 0, current

    def warnings(self) -> list[str]:
        """What is allowed but often a slip: sessions that name absent nodes, and names that are nearly the same."""
        known = {node.id for node in self.nodes}
        absent = [
            f"session {session.id!r} names node {name!r}, which is absent"
            for session in self.sessions
            for name in (session.source, *session.sinks)
            if name not in known
        ]
        named = (name for session in self.sessions for name in (session.source, *session.sinks))
        added = (node.id for event in self.events for node in event.add.nodes)
        sessions = (session.id for session in self.sessions)
        return [*absent, *case_warnings("nodes", (*known, *named, *added)), *case_warnings("sessions", sessions)]

    def _check_references(self) -> None:
        known = {node.id for node in self.nodes}
        for index, link in enumerate(self.links):
            for end in link.between:
                if end not in known:
                    cause = f"link {_name(link.ends)} names the unknown node {end!r}{suggestion(end, known)}"
                    raise MisplacedError(cause, ("links", index, "between"))
        for index, node in enumerate(self.nodes):
            if node.slot_power_max is not None and self.radio.interference != "sinr":
                raise MisplacedError('slot_power_max needs interference = "sinr"', ("nodes", index, "slot_power_max"))

    def _check_size(self) -> None:
        for kind, most in (("nodes", limits.NODES), ("links", limits.LINKS), ("sessions", limits.SESSIONS)):
            if (count := len(getattr(self, kind))) > most:
                raise MisplacedError(f"{count} {kind} are past the limit of {most}")
        degrees = Counter(end for link in self.links if link.usable for end in link.between)
        for node, degree in degrees.most_common(1):
            if degree > limits.DEGREE:
                raise MisplacedError(
                    f"node {node!r} has {degree} usable links, past the limit of {limits.DEGREE}; "
                    "mark its weakest ones `usable = false`"
                )
        arcs, columns = degrees.total(), sum(len(session.sinks) + 1 for session in self.sessions) + self.radio.tones
        if (arcs + len(self.nodes)) * columns > limits.TABLE_CELLS:
            raise MisplacedError(
                f"{arcs + len(self.nodes):,} nodes and directed links times {columns:,} sinks, sessions and tones is "
                f"past the limit of {limits.TABLE_CELLS:,}; mark weak links `usable = false`, or use fewer of those"
            )


def _identity(part: Node | Link | Session) -> Hashable:
    return part.ends if isinstance(part, Link) else part.id


def _name(identity: Hashable) -> str:
    return "-".join(map(repr, sorted(identity))) if isinstance(identity, frozenset) else repr(identity)


def _refuse_repeats(parts: Scenario | Additions) -> None:
    for kind in ("nodes", "links", "sessions"):
        seen = set()
        for index, identity in enumerate(map(_identity, getattr(parts, kind))):
            if identity in seen:
                raise MisplacedError(f"{kind[:-1]} {_name(identity)} is listed twice", (kind, index))
            seen.add(identity)


def _without(parts: Iterable[Part], removed: Iterable[Hashable], kind: str) -> dict[Any, Part]:
    kept = {_identity(part): part for part in parts}
    for identity in dict.fromkeys(removed):
        if kept.pop(identity, None) is None:
            raise InputError(f"cannot remove {kind} {_name(identity)}: it does not exist")
    return kept


def _with(kept: dict[Any, Part], added: Iterable[Part]) -> tuple[Part, ...]:
    return tuple((kept | {_identity(part): part for part in added}).values())
