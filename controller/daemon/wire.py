"""The messages on the three sockets, for the daemon and its clients alike. docs/wire.md is their specification."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain, count
from typing import Any

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.ids import spelled
from fadecast.controller.model.measurement import KEYS, NO_FIELDS, FieldReader, MessageFields

CHANNELS = "tcp://127.0.0.1:5760"
PUBLISH = "tcp://127.0.0.1:5761"
CONTROL = "tcp://127.0.0.1:5762"

DECISION_TOPICS = (b"rate", b"power", b"coding")
SLOT_TOPICS = (*DECISION_TOPICS, b"iterates", b"channel", b"nodes")
TOPICS = (*SLOT_TOPICS, b"topology", b"stats")
RATE, POWER, CODING, ITERATES, CHANNEL, NODES, TOPOLOGY, STATS = TOPICS

VERSION = 1
FRAME_BYTES = 8 << 20
"""The most for a list of links, a control request, or all that comes beside a slot's gains."""
GAINS_BYTES = 64 << 20
"""The most for any frame. ZeroMQ hangs up on a peer that announces a longer one, before it is read."""
CONTAINERS = 250_000
"""The most entries in an array, and the most arrays and maps in a frame."""
MAP_LENGTH = 4 * limits.SESSIONS
NESTING = 16
_READ = KEYS | {"slot", "gains"}
_FLOAT64 = np.dtype("<f8")


def endpoint(text: str) -> str:
    """The full form of `tcp://HOST:PORT`, `HOST:PORT`, `PORT` or `ipc://PATH`."""
    if re.fullmatch(r"ipc://.+", text):
        return text
    match = re.fullmatch(r"(?:tcp://)?(?:([\w.*-]+|\[[\w:.%]+\]):)?(\*|[0-9]{1,5})", text.strip())
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"{text!r} is not an endpoint; write tcp://HOST:PORT or ipc://PATH")
    return f"tcp://{'127.0.0.1' if match[1] in (None, 'localhost') else match[1]}:{match[2]}"


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, unicode_errors="backslashreplace", default=_numpy_scalar)
    return packed


def pack_with(body: dict[str, Any], key: str, packed: bytes) -> bytes:
    """The map with one more key, whose value is packed already."""
    return pack(body | {key: None})[:-1] + packed


def _numpy_scalar(value: object) -> object:
    if not isinstance(value, np.generic):
        raise TypeError(f"cannot pack a {type(value).__name__}")
    return value.item()


def unpack(frame: bytes) -> Any:
    """A message from the daemon."""
    return msgpack.unpackb(frame)


def encode_links(links: Sequence[Pair]) -> bytes:
    """The first frame of a channel message."""
    return pack([[str(a), str(b)] for a, b in links])


def encode_slot(slot: int, gains: ArrayLike, fields: MessageFields = NO_FIELDS, partial: bool = False) -> bytes:
    """The second frame of a channel message, from `gains` (links, tones). With `partial`, NaN is sent as nil."""
    array = np.asarray(gains, _FLOAT64)
    body = {"slot": int(slot), "gains": with_nils(array) if partial else array.tobytes()}
    return pack(body if fields is NO_FIELDS else body | fields.as_map())


def decode_links(frame: bytes) -> tuple[Pair, ...]:
    listed = _untrusted(frame, "the first frame", FRAME_BYTES)
    if type(listed) is not list:
        raise InputError(f"the first frame is an array of [from, to] links, not {_kind(listed)}")
    for row, link in enumerate(listed):
        if type(link) is not list or len(link) != 2 or not all(map(_is_id, link)):
            raise InputError(f"link {row} is not a pair of node ids, each of 1 to {limits.ID_LENGTH} characters")
    links = tuple((spelled(a), spelled(b)) for a, b in listed)
    if len(set(links)) < len(links):
        raise InputError("the link {!r} to {!r} is listed twice".format(*Counter(links).most_common(1)[0][0]))
    return links


def decode_slot(frame: bytes, links: int, reader: FieldReader) -> tuple[int, Floats, MessageFields]:
    """The label, the gains (links, tones) and the other fields. The gains' values are the engine's to check.

    Under `unlisted = "unknown"`, a gain may be nil, and is then NaN.
    """
    return read_slot(decode_body(frame, links, reader.tones), links, reader)


def decode_body(frame: bytes, links: int, tones: int) -> dict[str, Any]:
    if len(frame) > links * (9 * tones + 5) + FRAME_BYTES:
        raise InputError(
            f"the second frame is too long for {links} links and the scenario's {tones} tones, "
            f"with the limit of {FRAME_BYTES >> 20} MiB beside the gains"
        )
    body = _untrusted(frame, "the second frame", GAINS_BYTES, text_keys=False)
    if type(body) is not dict:
        raise InputError(f"the second frame is a map with slot and gains, not {_kind(body)}")
    return body


def read_slot(body: dict[str, Any], links: int, reader: FieldReader) -> tuple[int, Floats, MessageFields]:
    tones, partial, fields = reader.tones, reader.unknown, NO_FIELDS
    if len(body) > 2:
        if not _READ.issuperset(body):
            _check_extras(body, [value for key, value in body.items() if key not in _READ])
        fields = reader.read(body)
    slot, gains = body.get("slot"), body.get("gains")
    if type(slot) is not int or not 0 <= slot <= limits.SLOT_LABEL:
        raise InputError(f"slot is an integer from 0 to 2^63 - 1, not {slot if type(slot) is int else _kind(slot)}")
    if type(gains) is not bytes:
        return slot, _from_rows(gains, links, tones, partial), fields
    if len(gains) != 8 * links * tones:
        if links and len(gains) % (8 * links) == 0:
            raise InputError(f"gains has {len(gains) // (8 * links)} tone(s) of float64, but the scenario has {tones}")
        raise InputError(
            f"gains has {len(gains)} bytes, which is not {tones} tones of float64 for each of {links} links"
        )
    array: Floats = np.ndarray((links, tones), _FLOAT64, bytearray(gains))
    if partial:
        _refuse_nan(array, 0)
    return slot, array, fields


def with_nils(gains: Floats) -> list[list[float | None]]:
    """Nested lists, with None in place of NaN."""
    return [[None if math.isnan(gain) else gain for gain in row] for row in gains.tolist()]


def measured_keys(gains: Floats) -> dict[str, Any]:
    """For the `channel` topic. `gains` stays finite, and `unmeasured` has the [row, tone] of each that was nil."""
    unmeasured = np.argwhere(np.isnan(gains)).tolist()
    if not unmeasured:
        return {"gains": gains.astype(_FLOAT64).tobytes()}
    return {"gains": np.nan_to_num(gains).astype(_FLOAT64).tobytes(), "unmeasured": unmeasured}


def decode_fields(frame: bytes, reader: FieldReader) -> tuple[MessageFields, Any]:
    """What a recording keeps of a slot beside its gains: the fields, and any `unmeasured`, which is not checked."""
    body = _untrusted(frame, "the record of age, reports and offers", GAINS_BYTES)
    if type(body) is not dict:
        raise InputError(f"the record of age, reports and offers is a map, not {_kind(body)}")
    return reader.read(body), body.get("unmeasured")


def decode_request(frame: bytes) -> dict[str, Any]:
    """A control request, without its `version`."""
    request = _untrusted(frame, "the request", FRAME_BYTES)
    if type(request) is not dict:
        raise InputError(f'a request is a map such as {{"op": "status"}}, not {_kind(request)}')
    _check_extras(request, list(request.values()))
    request.pop("version", None)
    return request


def _untrusted(frame: bytes, name: str, most: int, text_keys: bool = True) -> Any:
    if len(frame) > most:
        raise InputError(f"{name} has {len(frame):,} bytes, past the limit of {most >> 20} MiB")
    try:
        if len(frame) <= CONTAINERS:
            return msgpack.unpackb(frame, max_map_len=MAP_LENGTH, strict_map_key=text_keys)
        hook = _container_counter()
        return msgpack.unpackb(
            frame,
            max_array_len=CONTAINERS,
            max_map_len=MAP_LENGTH,
            strict_map_key=text_keys,
            list_hook=hook,
            object_hook=hook,
        )
    except msgpack.StackError:
        raise InputError(f"{name} is nested past the limit of {NESTING} levels") from None
    except (ValueError, TypeError, OverflowError) as error:
        hint = "; it looks like JSON" if frame[:1] in (b"{", b"[") else ""
        raise InputError(f"{name} is not one msgpack value within the limits ({error!s:.80}){hint}") from None


def _container_counter() -> Callable[[Any], Any]:
    """An array takes one byte on the wire and some seventy in memory, so a limit on length is not enough."""
    seen = count(1)

    def counted(container: Any) -> Any:
        if next(seen) > CONTAINERS:
            raise ValueError(f"more than {CONTAINERS:,} arrays and maps")
        return container

    return counted


def _check_extras(message: dict[str, Any], values: list[Any]) -> None:
    """Check the message's version, and how deep `values` go."""
    if type(version := message.get("version", VERSION)) is not int or version != VERSION:
        shown = version if type(version) is int else _kind(version)
        raise InputError(f"this daemon reads messages of version {VERSION}, not {shown}")
    for _ in range(NESTING):
        inner = [value.values() if type(value) is dict else value for value in values if type(value) in (dict, list)]
        if not inner:
            return
        values = list(chain.from_iterable(inner))
    raise InputError(f"the message is nested past the limit of {NESTING} levels")


def _from_rows(rows: object, links: int, tones: int, partial: bool) -> Floats:
    if type(rows) is not list:
        raise InputError(f"gains is an array of rows or a bin of float64, not {_kind(rows)}")
    if len(rows) != links:
        raise InputError(f"gains has {len(rows)} rows, but the first frame lists {links} links")
    if set(map(type, rows)) - {list} or set(map(len, rows)) - {tones}:
        raise InputError(f"each row of gains is an array with one number for each of the scenario's {tones} tones")
    values = list(chain.from_iterable(rows))
    if wrong := set(map(type, values)) - ({float, int, type(None)} if partial else {float, int}):
        found = next(value for value in values if type(value) in wrong)
        hint = '; a nil gain needs unlisted = "unknown"' if found is None else ""
        raise InputError(f"gains holds {_kind(found)}, not a number{hint}")
    gains = np.array(values, np.float64).reshape(links, tones)
    if partial and values:
        _refuse_nan(gains, values.count(None))
    return gains


def _refuse_nan(gains: Floats, nils: int) -> None:
    if np.count_nonzero(np.isnan(gains)) > nils:
        raise InputError("a gain is NaN; for a tone that was not measured, send nil in nested arrays")


def _is_id(value: object) -> bool:
    return type(value) in (str, int, float) and 0 < len(str(value)) <= limits.ID_LENGTH


def _kind(value: object) -> str:
    kinds = {dict: "a map", list: "an array", str: "a string", bytes: "a bin", bool: "a boolean", float: "a float"}
    return "nil or missing" if value is None else (kinds | {int: "an integer"}).get(type(value), "an extension")
