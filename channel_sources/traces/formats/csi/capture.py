"""From one link's packets to true gains.

Raw amplitudes include the receiver's gain control, so they give only the shape across the band. The level comes from
the packet's received power:  gain[k] = (received / transmitted) * power[k] / mean(power),  where power[k] is |h|^2 on
subcarrier k, summed over the antennas.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadecast.channel_sources.names import some
from fadecast.channel_sources.source import SECOND, Sample
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.spool import Spool
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import NO_READING, exact
from fadecast.controller.basics.arrays import Flags, Floats, Pair
from fadecast.controller.basics.errors import InputError, needs_extra

ASSUMED_RSSI_DBM = -60.0
RESTART = 60 * SECOND
"""A clock that steps back by more has restarted. A smaller step is a glitch, or a text file's rows out of order."""
CHUNK = 256


class Packet(NamedTuple):
    time: int
    rssi_dbm: float | None
    power: Floats
    """By subcarrier, in rising frequency."""
    sender: int = 0
    """The MAC address, where the capture has one."""


def csiread() -> ModuleType:
    try:
        import csiread as module
    except ImportError:
        raise InputError(needs_extra("this CSI capture", "csi")) from None
    found: ModuleType = module
    return found


def damaged(cause: str) -> InputError:
    return InputError(f"the capture is damaged here: {cause}. Cut the file at this byte to read what comes before")


def unwrapped(packets: Iterable[Packet]) -> Iterator[Packet]:
    """Packets stamped by a 32-bit microsecond counter, which wraps every 72 minutes, with their times in ns."""
    now = None
    for packet in packets:
        now = packet.time % 2**32 if now is None else now + (packet.time - now + 2**31) % 2**32 - 2**31
        yield packet._replace(time=now * 1000)


def capture_trace(
    file: TraceFile,
    kind: str,
    packets: Iterable[Packet],
    occupied: Callable[[Floats], Flags] | None = None,
    editable: bool = False,
) -> Trace:
    """One slot a packet. `occupied` picks the subcarriers that carry a channel, from their mean power.

    A binary log is in the order of arrival, whatever its clock says. The rows of an `editable` one may have been moved.
    """
    spools, counts = _spooled(file, _steady(file, packets))
    width, sender = _choose(file, counts)
    spool = spools[width]
    if editable and not spool.in_order:
        file.assume("its rows are out of order, and were sorted by time")
        spool.sort()
    elif not spool.in_order:
        file.assume("its clock steps back in places; the packets keep their order, and time waits for it to catch up")

    def chunks() -> Iterator[NDArray[Any]]:
        return (records[records["sender"] == sender] for records in spool.chunks(CHUNK))

    carrying = np.ones(width, bool)
    if occupied:
        carrying = occupied(sum((chunk["power"].sum(axis=0) for chunk in chunks()), np.zeros(width)))
    starts = _tone_starts(file, int(carrying.sum()))
    sizes, tx_dbm = np.diff(starts, append=carrying.sum()), file.tx_dbm()

    def samples() -> Iterator[Sample]:
        latest = -(2**63)
        for chunk in chunks():
            power = chunk["power"][:, carrying]
            level = 10 ** ((chunk["rssi_dbm"] - tx_dbm) / 10) / np.maximum(power.mean(axis=1), 1e-30)
            gains = np.add.reduceat(power, starts, axis=1) / sizes * level[:, None]
            for time, row in zip(chunk["time"].tolist(), gains, strict=True):
                latest = max(time, latest + 1)  # Packets that share a stamp stay apart.
                yield latest, row[None]

    file.assume("gains are scaled to each packet's received power, with the antennas' powers added")
    return counted(kind, (file.only_link(),), len(starts), samples)


def counted(kind: str, links: tuple[Pair, ...], tones: int, samples: Callable[[], Iterator[Sample]]) -> Trace:
    times = (time for time, _ in samples())
    count = 1
    first = last = next(times)
    for time in times:
        count, last = count + 1, time
    return Trace(kind, links, tones, samples, count, first, last, timed=True)


def _steady(file: TraceFile, packets: Iterable[Packet]) -> Iterator[Packet]:
    """The packets that carry a channel, each with a received power, on a clock that never restarts."""
    shift, previous, tx_dbm = 0, None, file.tx_dbm()
    for packet in packets:
        if packet.rssi_dbm is not None and packet.rssi_dbm > tx_dbm:
            file.warn(NO_READING)
            continue
        if not 0 < packet.power.sum() < np.inf:
            file.warn("a packet whose CSI is all zero was skipped")
            continue
        if previous is not None and packet.time + shift < previous - RESTART:
            file.warn("the capture's clock restarts; the packets after that follow on at once")
            shift = previous - packet.time
        previous = packet.time + shift
        if abs(previous) >= 2**62:
            raise damaged("its clock has run past 146 years")
        yield packet._replace(time=previous, rssi_dbm=_level(file) if packet.rssi_dbm is None else packet.rssi_dbm)


def _level(file: TraceFile) -> float:
    if (given := file.option("rssi_dbm")) is None:
        file.warn(f"a packet has no RSSI, so {ASSUMED_RSSI_DBM:g} dBm is assumed; the option rssi_dbm gives the level")
        return ASSUMED_RSSI_DBM
    if (level := exact(given)) is None or abs(level) > 200:
        raise InputError(f"the option rssi_dbm is a number from -200 to 200, not {given!r}")
    return float(level)


def _spooled(file: TraceFile, packets: Iterable[Packet]) -> tuple[dict[int, Spool], Counter[tuple[int, int]]]:
    """The packets by their number of subcarriers, and how many there are of each width and sender."""
    spools: dict[int, Spool] = {}
    waiting: defaultdict[int, list[Any]] = defaultdict(list)
    counts: Counter[tuple[int, int]] = Counter()
    for time, rssi_dbm, power, sender in packets:
        if (width := len(power)) not in spools:
            spools[width] = Spool([("time", "i8"), ("rssi_dbm", "f8"), ("power", "f8", width), ("sender", "i8")])
        counts[width, sender] += 1
        waiting[width].append((time, rssi_dbm, power / power.mean(), sender))
        if len(waiting[width]) >= CHUNK:
            spools[width].extend(waiting[width])
    for width, spool in spools.items():
        spool.extend(waiting[width])
    if not counts:
        raise InputError("; ".join(["it holds no packet with CSI", *file.notes.warnings]))
    return spools, counts


def _choose(file: TraceFile, counts: Counter[tuple[int, int]]) -> tuple[int, int]:
    """The width and sender of the one link: the commonest, unless the user has named the sender."""
    ranked = [key for key, _ in counts.most_common()]
    senders = list(dict.fromkeys(_mac(sender) for _, sender in ranked))
    if wanted := file.option("mac"):
        ranked = [key for key in ranked if _mac(key[1]) == wanted.lower().replace("-", ":")]
        if not ranked:
            raise InputError(f"no packet is from {wanted!r}; the senders are {some(senders)}")
    elif len(senders) > 1:
        file.warn(f"it holds packets from {some(senders)}; only the first is used, unless the option mac names another")
    if others := sum(counts[key] for key in ranked[1:] if key[1] == ranked[0][1]):
        file.warn("a packet of another bandwidth than most was skipped", others)
    return ranked[0]


def _mac(sender: int) -> str:
    return sender.to_bytes(6).hex(":")


def _tone_starts(file: TraceFile, subcarriers: int) -> NDArray[np.intp]:
    tones = file.tones or file.scenario_tones or subcarriers
    if tones > subcarriers:
        raise InputError(f"its {subcarriers} subcarriers cannot make {tones} tones; use at most {subcarriers} tones")
    file.assume(f"{subcarriers} subcarriers carry a channel, and are averaged in order into {tones} tone(s)")
    return np.arange(tones) * subcarriers // tones
