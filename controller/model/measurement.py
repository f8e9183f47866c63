"""What a channel message may tell beside its gains: their age, reports of what arrived, and new data at the sources."""

import logging
import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.model.ids import Spelling

log = logging.getLogger(__name__)
Report = tuple[int, str, str, Sequence[bool]]
"""(seq, from, to, a flag for each tone)."""
Heard = tuple[str, str, int, Sequence[float | None]]
"""(from, to, age, each tone's gain or None)."""
KEYS = frozenset({"age", "reports", "offered", "heard", "skipped", "in_order"})
_FLAGS = frozenset({bool, np.bool_})
_NUMBERS = (int, float, np.integer, np.floating)
_MOST_WARNINGS = 20


class MessageFields(NamedTuple):
    """The last three need `unlisted = "unknown"`. They are how a daemon with its own clock records a slot."""

    age: int = 0
    reports: Sequence[Report] = ()
    offered: Mapping[str, float] | None = None
    heard: Sequence[Heard] = ()
    """More measurements, each with its own age. They may be in any order, and repeated."""
    skipped: int = 0
    """Slots that passed undecided just before this one."""
    in_order: bool = False
    """Whether the sinks put the offered data out in order, as nodes do."""

    def as_map(self) -> dict[str, Any]:
        """As keys of a channel message. What says nothing is left out."""
        reports = [{"seq": seq, "from": a, "to": b, "ok": ok} for seq, a, b, ok in self.reports]
        heard = [{"from": a, "to": b, "age": age, "gains": gains} for a, b, age, gains in self.heard]
        values = self.age, reports, self.offered, heard, self.skipped, self.in_order
        return {key: value for key, value in zip(self._fields, values, strict=True) if value}

    def after(self, earlier: "MessageFields") -> "MessageFields":
        """With the reports, offers and `heard` of an earlier message that is not decided. No age changes."""
        offered = dict(earlier.offered or {})
        for session, amount in (self.offered or {}).items():
            offered[session] = min(offered.get(session, 0.0) + amount, limits.LARGEST)
        reports, heard = [*earlier.reports, *self.reports], [*earlier.heard, *self.heard] or ()
        return MessageFields(self.age, reports, offered or None, heard, earlier.skipped + self.skipped, self.in_order)


NO_FIELDS = MessageFields()


class Measurement(NamedTuple):
    """One channel message, without its slot label."""

    links: tuple[Pair, ...]
    gains: Floats
    fields: MessageFields


class FieldReader:
    """Checks the keys of a message that are turned on, and passes over the others with one warning.

    `sessions` are those that take offers. With none given, for a sender that has no scenario, any may. `unknown` is
    whether the scenario has `unlisted = "unknown"`.
    """

    def __init__(
        self,
        tones: int,
        feedback: bool = True,
        nodes: Sequence[str] = (),
        sessions: Sequence[str] | None = None,
        unknown: bool = False,
    ) -> None:
        self.tones, self._feedback, self.unknown = tones, feedback, unknown
        self._node, self._session = Spelling(nodes), Spelling(sessions or ())
        self._takes_any = sessions is None
        self._warned: set[str] = set()

    def read(self, message: Mapping[str, Any]) -> MessageFields:
        """Raises InputError, with the key and the cause, for any that is malformed."""
        age, listed, offered = message.get("age"), message.get("reports"), message.get("offered")
        if not self._feedback and (age is not None or listed is not None):
            self._warn("age and reports are ignored, since the scenario lacks feedback = true")
            age = listed = None
        if offered is not None and not (self._takes_any or self._session.known):
            self._warn("offers are ignored, since no session has offered = true")
            offered = None
        if listed is not None and not isinstance(listed, list | tuple):
            raise InputError(f"reports is an array of maps with seq, from, to and ok, not {_shown(listed)}")
        fields = MessageFields(
            0 if age is None else _whole(age, "age"),
            [self._report(report, n) for n, report in enumerate(listed or ())],
            None if offered is None else self._offers(offered),
        )
        return self._with_heard(fields, message) if self.unknown else fields

    def _with_heard(self, fields: MessageFields, message: Mapping[str, Any]) -> MessageFields:
        listed, skipped = message.get("heard"), message.get("skipped")
        if listed is not None and not isinstance(listed, list | tuple):
            raise InputError(f"heard is an array of maps with from, to, age and gains, not {_shown(listed)}")
        heard = [self._heard(sample, f"heard[{n}]") for n, sample in enumerate(listed or ())]
        if type(in_order := message.get("in_order", False)) is not bool:
            raise InputError(f"in_order is true or false, not {_shown(in_order)}")
        skipped = 0 if skipped is None else _whole(skipped, "skipped")
        return fields._replace(heard=heard or (), skipped=skipped, in_order=in_order)

    def _heard(self, sample: Any, name: str) -> Heard:
        try:
            sender, receiver, age, gains = sample["from"], sample["to"], sample["age"], list(sample["gains"])
        except (KeyError, TypeError, IndexError):
            raise InputError(f"{name} is a map with from, to, age and gains, not {_shown(sample)}") from None
        if len(gains) != self.tones or not all(gain is None or _is_gain(gain) for gain in gains):
            raise InputError(
                f"{name}.gains has a linear gain or nil for each of the {self.tones} tones, not {_shown(gains)}"
            )
        ends = self._node(_id(sender, f"{name}.from")), self._node(_id(receiver, f"{name}.to"))
        return *ends, _whole(age, f"{name}.age"), gains

    def _report(self, report: Any, n: int) -> Report:
        try:
            seq, sender, receiver, ok = report["seq"], report["from"], report["to"], report["ok"]
        except KeyError as error:
            found = suggestion(error.args[0], map(str, report)).replace("; did you mean", "; should it replace")
            raise InputError(f"reports[{n}] has no {error.args[0]!r}{found}") from None
        except (TypeError, IndexError):
            raise InputError(f"reports[{n}] is a map with seq, from, to and ok, not {_shown(report)}") from None
        if type(seq) is not int or not 0 <= seq <= limits.SLOT_LABEL:
            seq = _whole(seq, f"reports[{n}].seq")
        known = self._node.known
        if type(sender) is not str or type(receiver) is not str or sender not in known or receiver not in known:
            sender = self._node(_id(sender, f"reports[{n}].from"))
            receiver = self._node(_id(receiver, f"reports[{n}].to"))
            if known and not (sender in known and receiver in known):
                self._warn(f"reports from {sender!r} to {receiver!r} are ignored, since the scenario lacks that link")
        if type(ok) is not list and isinstance(ok, np.ndarray | tuple):
            ok = ok.tolist() if isinstance(ok, np.ndarray) else list(ok)
        if type(ok) is not list or len(ok) != self.tones or not _FLAGS.issuperset(map(type, ok)):
            raise InputError(
                f"reports[{n}].ok is an array of true or false for each of the {self.tones} tones, not {_shown(ok)}"
            )
        return seq, sender, receiver, ok

    def _offers(self, offered: Any) -> dict[str, float]:
        if not isinstance(offered, Mapping):
            raise InputError(f"offered is a map of amounts by session, not {_shown(offered)}")
        amounts: dict[str, float] = {}
        for key, amount in offered.items():
            session = self._session(_id(key, "a key of offered"))
            number = isinstance(amount, _NUMBERS) and not isinstance(amount, bool)
            if not (number and 0 <= (amount if isinstance(amount, int) else float(amount)) <= limits.LARGEST):
                raise InputError(
                    f"offered[{session!r}] is an amount from 0 to {limits.LARGEST:g}, not {_shown(amount)}"
                )
            if session in amounts:
                raise InputError(f"offered names the session {session!r} twice")
            if not (self._takes_any or session in self._session.known):
                self._warn(f"offers for {session!r} are ignored, since no such session has offered = true")
            amounts[session] = float(amount)
        return amounts

    def _warn(self, warning: str) -> None:
        if len(self._warned) < _MOST_WARNINGS and warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s", warning)


def _is_gain(value: object) -> bool:
    return isinstance(value, _NUMBERS) and not isinstance(value, bool) and bool(0 <= value < math.inf)


def _whole(value: Any, name: str) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or not 0 <= value <= limits.SLOT_LABEL:
        raise InputError(f"{name} is an integer from 0 to 2^63 - 1, not {_shown(value)}")
    return int(value)


def _id(value: Any, name: str) -> object:
    if (
        isinstance(value, bool)
        or not isinstance(value, (str, *_NUMBERS))
        or not 0 < len(str(value)) <= limits.ID_LENGTH
    ):
        raise InputError(f"{name} is one id of 1 to {limits.ID_LENGTH} characters, not {_shown(value)}")
    return value


def _shown(value: object) -> str:
    """Short, however long or deep the value is."""
    return f"{reprlib.repr(value):.60}"
