"""Coded packets on radios whose tones arrive whole or not at all."""

from bisect import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import msgpack

Frames = list[list[bytes]]
"""By transmission and tone."""
Arrivals = list[list[list[bytes | None]]]
"""By transmission, receiver and tone."""
Air = Callable[[Frames], Arrivals]
"""Sends one slot's frames."""
_GOLDEN = 0.6180339887498949


class Sent(NamedTuple):
    stream: int
    sender: str
    receivers: tuple[str, ...]
    packet: bytes


class Heard(NamedTuple):
    stream: int
    receiver: str
    packet: bytes | None
    """None if it was lost."""


def lossless(sent: Sequence[Sent]) -> Iterator[Heard]:
    return (Heard(one.stream, node, one.packet) for one in sent for node in one.receivers)


def by_flags(received: Sequence[Sequence[Sequence[bool]]]) -> Air:
    """The air of a slot whose losses are known already."""
    return lambda frames: [
        [[frame if ok else None for frame, ok in zip(tones, flags, strict=True)] for flags in receivers]
        for tones, receivers in zip(frames, received, strict=True)
    ]


def trimmed(frame: bytes, room: int) -> bytes:
    """Without the last packets, if they do not fit. An agent's credit can add up to more than one slot holds."""
    load = msgpack.unpackb(frame)
    while len(frame) > room and load:
        load.pop()
        frame = msgpack.packb(load)
    return frame[:room]


class Tones:
    """Spreads each transmission's packets over its tones, in proportion to their rates. A tone's are one frame."""

    def __init__(self) -> None:
        self._turn = 0.0

    def carry(self, sent: Sequence[Sent], transmissions: Sequence[Mapping[str, Any]], air: Air) -> Iterator[Heard]:
        place = {(tx["from"], tuple(sorted(tx["to"]))): n for n, tx in enumerate(transmissions)}
        loads: list[list[list[tuple[int, bytes]]]] = [[[] for _ in tx["rates"]] for tx in transmissions]
        for one in sent:
            n, self._turn = place[one.sender, one.receivers], (self._turn + _GOLDEN) % 1
            edges = list(accumulate(transmissions[n]["rates"]))
            loads[n][bisect(edges, self._turn * edges[-1])].append((one.stream, one.packet))
        arrivals = air([[msgpack.packb(load) for load in tones] for tones in loads])
        for tx, tones, receivers in zip(transmissions, loads, arrivals, strict=True):
            for node, frames in zip(tx["to"], receivers, strict=True):
                for load, frame in zip(tones, frames, strict=True):
                    packets = [(stream, None) for stream, _ in load] if frame is None else msgpack.unpackb(frame)
                    yield from (Heard(stream, node, packet) for stream, packet in packets)
