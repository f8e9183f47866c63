import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgpack import ExtType, packb

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.model.measurement import FieldReader
from tools.command import ROOT

ROWS = [[1.5, 0], [2, 1e-300]]
TOLD = {"reports": [{"seq": 1, "from": 1, "to": "2", "ok": [True]}], "offered": {"s": 1}, "age": 2}


def nested(depth):
    return b"\x91" * depth + b"\x00"


def test_clients_need_no_numba():
    code = "import sys, controller.daemon.wire, controller.daemon.security; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_no_topic_is_a_prefix_of_another():
    assert not [(a, b) for a in wire.TOPICS for b in wire.TOPICS if a != b and b.startswith(a)]


@pytest.mark.parametrize(
    "frame",
    [
        wire.encode_slot(2**63 - 1, np.asfortranarray(ROWS)),
        packb({"gains": ROWS, "slot": 2**63 - 1}),
        packb({"slot": 2**63 - 1, "gains": ROWS, "version": 1, "sent": {"at": [1.5]}}),
    ],
)
def test_each_form_of_gains_reads_the_same(frame):
    slot, gains, _ = wire.decode_slot(frame, 2, FieldReader(2))
    assert (slot, gains.tolist()) == (2**63 - 1, ROWS)


def test_numbers_as_ids_are_spelt_out():
    assert wire.decode_links(packb([[1, "b"], [2.5, 1]])) == (("1", "b"), ("2.5", "1"))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ([0, ROWS], "a map with slot and gains, not an array"),
        ({"gains": ROWS}, "slot is an integer.*missing"),
        ({"slot": -1, "gains": ROWS}, "not -1"),
        ({"slot": 2**63, "gains": ROWS}, "slot is an integer"),
        ({"slot": True, "gains": ROWS}, "not a boolean"),
        ({"slot": 1.0, "gains": ROWS}, "not a float"),
        ({"slot": 0}, "gains is an array.*missing"),
        ({"slot": 0, "gains": ExtType(1, bytes(32))}, "not an extension"),
        ({"slot": 0, "gains": bytes(16)}, r"1 tone\(s\) of float64, but the scenario has 2"),
        ({"slot": 0, "gains": bytes(17)}, "not 2 tones of float64 for each of 2 links"),
        ({"slot": 0, "gains": ROWS[:1]}, "1 rows, but the first frame lists 2"),
        ({"slot": 0, "gains": [1, 2]}, "each row"),
        ({"slot": 0, "gains": [[1], [2, 3, 4]]}, "scenario's 2 tones"),
        ({"slot": 0, "gains": [[1, "2"], [3, 4]]}, "holds a string"),
        ({"slot": 0, "gains": [[1, True], [3, 4]]}, "holds a boolean"),
        ({"slot": 0, "gains": [[1, None], [3, 4]]}, "holds nil"),
        ({"slot": 0, "gains": [[[1], [2]], [[3], [4]]]}, "holds an array"),
        ({"slot": 0, "gains": ROWS, "version": 2}, "version 1, not 2"),
        ({"slot": 0, "gains": bytes(9 << 20)}, "too long for 2 links and the scenario's 2 tones"),
    ],
)
def test_a_wrong_slot_is_refused_with_its_cause(body, cause):
    with pytest.raises(InputError, match=cause):
        wire.decode_slot(packb(body), 2, FieldReader(2))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"", "not one msgpack value"),
        (b'[["1", "2"]]', "looks like JSON"),
        (packb({"1": "2"}), "not a map"),
        (packb([["1", "2"], ["3"]]), "link 1 is not a pair"),
        (packb(["12"]), "link 0 is not a pair"),
        (packb([["1", None]]), "not a pair"),
        (packb([["1", "x" * 201]]), "200 characters"),
        (packb([["1", "2"], [1, 2]]), "'1' to '2' is listed twice"),
        (nested(5000), "nested past the limit"),
        (b"\xdd\xff\xff\xff\xff", "within the limits"),
        (packb([[[]] * 1000] * 300), "more than 250,000 arrays"),
        (bytes(wire.FRAME_BYTES + 1), "past the limit of 8 MiB"),
    ],
    ids=lambda value: str(value[:12]),
)
def test_a_wrong_list_of_links_is_refused_with_its_cause(frame, cause):
    with pytest.raises(InputError, match=cause):
        wire.decode_links(frame)


def test_a_request_may_nest_up_to_the_limit():
    assert wire.decode_request(b"\x81\xa1a" + nested(wire.NESTING - 1))
    with pytest.raises(InputError, match="nested past the limit of 16"):
        wire.decode_request(b"\x81\xa1a" + nested(wire.NESTING))


@settings(max_examples=200)
@given(st.binary(max_size=6), st.integers(0, 50), st.integers(0, 6))
def test_damage_gives_a_value_or_an_input_error(patch, at, cut):
    for decode, whole in (
        (wire.decode_links, wire.encode_links([("1", "2"), ("2", "1")])),
        (lambda frame: wire.decode_slot(frame, 2, FieldReader(2)), packb({"slot": 3, "gains": ROWS})),
        (lambda frame: wire.decode_slot(frame, 0, FieldReader(1)), packb(TOLD | {"slot": 3, "gains": []})),
        (wire.decode_request, packb({"op": "topology", "add": {"nodes": [{"id": 9}]}})),
    ):
        try:
            assert decode(whole[:at] + patch + whole[at + cut :]) is not None
        except InputError as error:
            assert str(error).isprintable()


@pytest.mark.parametrize(
    ("text", "full"),
    [
        ("5761", "tcp://127.0.0.1:5761"),
        ("localhost:*", "tcp://127.0.0.1:*"),
        ("tcp://[::1]:80", "tcp://[::1]:80"),
        ("tcp://*:80", "tcp://*:80"),
        ("ipc:///tmp/a b", "ipc:///tmp/a b"),
    ],
)
def test_endpoints_are_completed(text, full):
    assert wire.endpoint(text) == full


@pytest.mark.parametrize("text", ["", "tcp://host", "tcp://host:70000", "http://host:80", "inproc://a", "ipc://"])
def test_a_malformed_endpoint_is_refused(text):
    with pytest.raises(InputError, match="not an endpoint"):
        wire.endpoint(text)
