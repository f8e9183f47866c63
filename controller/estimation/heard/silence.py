"""The frames whose measurements are still to come, so that those which never come can count as silences.

A few slots are kept at a time. If measurements take longer than that, the slots between are not followed.
"""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.heard.tracking import Tracker
from fadecast.controller.estimation.heard.updates import take_silence
from fadecast.controller.network.tables import kept

SLOTS = 8
_RISE, _FALL = 0.2, 0.002
"""How fast the wait follows measurements that are later than it, and earlier."""
_FIRST_WAIT = 8.0
_PRIOR_FRAMES, _MEMORY, _LEAST_MISSED = 20.0, 1000.0, 0.01
"""For h: the frames that its start at 1 is worth, those that it remembers, and its least distance from 1."""


class Awaited(NamedTuple):
    span: Annotated[Ints, kept(2)]  # counts of slots; slot n of them is in place n % SLOTS
    time: Annotated[Ints, kept(SLOTS)]
    least_gain: Annotated[Floats, kept(SLOTS, "rows", "tones")]  # to decode the frame, or 0 if none is awaited
    addressed: Annotated[Flags, kept(SLOTS, "rows")]  # whether the listener was one of its receivers
    wait: Annotated[Floats, kept(1)]  # slots; 0 until a measurement has come
    decodable: Annotated[Floats, kept(2)]  # recent frames, overheard and addressed
    missed: Annotated[Floats, kept(2)]  # those of them that were not reported


@kernel
def has_room(awaited: Awaited) -> bool:
    return bool(awaited.span[1] - awaited.span[0] < SLOTS)


@kernel
def open_slot(awaited: Awaited, now: int) -> int:
    """The place for this slot's frames."""
    place = awaited.span[1] % SLOTS
    awaited.span[1], awaited.time[place] = awaited.span[1] + 1, now
    return int(place)


@kernel
def is_awaited(awaited: Awaited, row: int, f: int) -> bool:
    found = False
    for n in range(awaited.span[0], awaited.span[1]):
        found |= awaited.least_gain[n % SLOTS, row, f] > 0
    return found


@kernel
def note_age(awaited: Awaited, age: int) -> None:
    wait = awaited.wait[0] if awaited.wait[0] else min(max(age, 1), _FIRST_WAIT)
    awaited.wait[0] = wait + (_RISE * min(age - wait, 1 + wait / 4) if age > wait else _FALL * (max(age, 1) - wait))


@kernel
def note_measured(awaited: Awaited, tracker: Tracker, row: int, back: int, f: int, time: int) -> bool:
    """A link's measurements come in order, so its earlier frames were silent. Returns whether this slot is followed."""
    for n in range(awaited.span[0], awaited.span[1]):
        place = n % SLOTS
        if awaited.time[place] < time:
            _note_silent(awaited, tracker, place, row, back, f)
        elif awaited.time[place] == time:
            if awaited.least_gain[place, row, f]:
                awaited.least_gain[place, row, f] = 0.0
                _count(awaited, int(awaited.addressed[place, row]), 1.0, 0.0)
            return True
    return False


@kernel
def close_overdue(awaited: Awaited, tracker: Tracker, opposite: Ints, now: int) -> None:
    wait = awaited.wait[0] if awaited.wait[0] else _FIRST_WAIT
    while awaited.span[0] < awaited.span[1] and now - awaited.time[awaited.span[0] % SLOTS] > wait - 0.25:
        place = awaited.span[0] % SLOTS
        for row in range(len(opposite)):
            for f in range(awaited.least_gain.shape[2]):
                if awaited.least_gain[place, row, f]:
                    _note_silent(awaited, tracker, place, row, opposite[row], f)
        awaited.span[0] += 1


@kernel
def _note_silent(awaited: Awaited, tracker: Tracker, place: int, row: int, back: int, f: int) -> None:
    least_gain, awaited.least_gain[place, row, f] = awaited.least_gain[place, row, f], 0.0
    if least_gain:
        kind = int(awaited.addressed[place, row])
        reported = 1 - max(awaited.missed[kind] / (awaited.decodable[kind] + _PRIOR_FRAMES), _LEAST_MISSED)
        decodable = take_silence(tracker, row, back, f, awaited.time[place], least_gain, reported)
        _count(awaited, kind, decodable, decodable)


@kernel
def _count(awaited: Awaited, kind: int, decodable: float, missed: float) -> None:
    kept_share = 1 - decodable / _MEMORY
    awaited.decodable[kind] = kept_share * awaited.decodable[kind] + decodable
    awaited.missed[kind] = kept_share * awaited.missed[kind] + missed
