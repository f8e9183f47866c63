"""Any bytes give gains or an InputError. FUZZ_ROUNDS in the environment lengthens the search."""

import gzip
import os
import random
import tracemalloc
from itertools import islice

import numpy as np
import pytest

from fadecast.controller.basics.errors import InputError
from tests import traces
from tests.traces import opened, saved

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "120"))
SHAPE = np.arange(1, 65)
SAMPLES = {
    "long": traces.LONG.encode(),
    "wide": traces.WIDE.encode(),
    "dates": b"date;time;a<->b[0];b-c:1\n1/2/2024;1:00 PM;1,5;2\n13/2/2024;14:00:00+01:00;3;4\n",
    "k7": traces.K7.replace(",12,", ",[11;12],").encode(),
    "utf-16": traces.K7.encode("utf-16"),
    "gzip": gzip.compress(traces.K7.encode(), mtime=0),
    "eel": traces.EEL.encode(),
    "initial eel": b"-Inf nem:1 pathloss nem:2,90\n" + traces.EEL.encode(),
    "tossim": traces.TOSSIM.encode(),
    "static": b"senderId,receiverId,rssiMean\na,b,-70\nb,a,127\n",
    "matrix": b"node,a,b,c\na,,-60,-75\nb,-61,,-66\nc,-74,-67,\n",
    "snr": b"systime,from,to,freq,snr\n0,a,b,868.1,12.5\n1,a,b,869 MHz,-3\n",
    "npy": traces.npy(np.ones((2, 1, 2))),
    "esp32-c5 words": traces.esp32_c5_row(1, [1] * 53).encode() * 2,
    "one link": traces.npz(rssi=[[-70.0, 127]]),
    "esp32-c5": (traces.esp32_c5_row(1, SHAPE[:57]) + traces.esp32_c5_row(2, SHAPE)).encode(),
    "feitcsi": traces.feitcsi_record(17 * 10**14, np.ones((1, 1, 52))) * 2,
    "npz": traces.npz(gains=np.ones((2, 1, 2)), links=[["a", "b"]], times=[0, 1]),
    "packed npz": traces.npz(True, gains=np.ones((2, 1, 2)), links=[["a", "b"]]),
    "intel": traces.intel_record(1, np.ones((30, 2, 1))) * 2,
    "atheros": traces.atheros_record(1, np.ones((56, 1, 1))) * 2,
    "nexmon": traces.pcap(traces.nexmon_packet(1, SHAPE), traces.nexmon_packet(2, SHAPE, chip=0x6A)),
    "esp32": (traces.esp32_row(1, SHAPE) + traces.esp32_row(2, SHAPE, secondary=0)).encode(),
    "manifest": b'tones = 2\n[[captures]]\nfile = "one.dat"\nlink = [1, 2]\noffset = 0.5\nrssi_dbm = -5\nmac = ""\n',
}
TOKENS = (
    *(bytes([byte]) for byte in b'\0\xff\x80\n\r\t "#,;-.:[]{}>0'),
    *(b"9" * 25, b"9" * 5000, b"[" * 2000, b"1e999", b"1e-999", b"nan", b"-inf", b"\xff" * 4, "\u00b2\u0663".encode()),
)


def mutated(data, draw):
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 5])):
        at, other = (draw.randrange(len(data) + 1) for _ in range(2))
        piece = draw.choice([draw.choice(TOKENS), draw.randbytes(1), data[other : other + draw.randrange(30)], b""])
        data[at : at + draw.choice([0, len(piece), len(piece), draw.randrange(8)])] = piece
    return bytes(data[: draw.randrange(len(data) + 1)] if draw.random() < 0.1 else data)


def reads(path):
    try:
        source = opened(path)
    except InputError as error:
        assert str(path) in str(error) and len(str(error)) < 2000
        return False
    slots = np.array(list(islice(source, 50)))
    assert slots.shape == (min(source.slots, 50), len(source.links), source.tones)
    assert np.isfinite(slots).all() and (slots >= 0).all()
    return True


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files(tmp_path, kind):
    pytest.importorskip("csiread")
    saved(tmp_path, SAMPLES["intel"], "one.dat")
    assert reads(saved(tmp_path, SAMPLES[kind]))
    draw = random.Random(kind)
    for _ in range(ROUNDS):
        reads(saved(tmp_path, mutated(SAMPLES[kind], draw)))


@pytest.mark.parametrize("filler", [b"\0", b"a", b"a,", b'"', b"\n"])
def test_a_gzip_bomb_is_refused_in_little_memory(tmp_path, filler):
    path = saved(tmp_path, gzip.compress(traces.LONG.encode()) + gzip.compress(filler * 2**20) * 1000)
    if filler != b"\n":  # Tracing a million blank lines is slow.
        tracemalloc.start()
    try:
        assert not reads(path)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
