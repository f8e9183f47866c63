"""The arithmetic against galois, the packet format against its description, and the three coders."""

import struct
import zlib
from random import Random

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.adapters.api import Code, Decoder, Encoder, InputError, PacketError, Recoder
from fadecast.adapters.coding import field

GF = galois.GF(2**8, irreducible_poly="x^8 + x^4 + x^3 + x^2 + 1", compile="python-calculate")
CODE = Code("s1", packet_bytes=5, generation_size=4)
DATA = bytes(range(1, 21))


def by_the_manual(coefficients, payload, generation=0, kind=0xD1):
    message = struct.pack("<BIB", kind, generation, len(coefficients)) + bytes(coefficients) + payload
    return message + struct.pack("<I", zlib.crc32(struct.pack("<IB", 5, 4) + b"s1" + message))


def test_every_product_agrees_with_galois():
    values, out = np.arange(256, dtype=np.uint8)[None], field.zeros(256, 256)
    for factor in range(256):
        field.combine(values, bytes([factor]), out[factor])
    assert np.array_equal(out, np.multiply.outer(GF.elements, GF.elements))


@pytest.mark.parametrize("seed", range(6))
def test_elimination_gives_the_reduced_form_that_galois_does(seed):
    random = np.random.default_rng(seed)
    mixing = random.integers(256, size=(9, 5)) * (random.random((9, 5)) < 0.6)
    independent = np.hstack([random.integers(256, size=(5, 8)), random.integers(256, size=(5, 56))])
    independent[:, seed] = 0
    rows, basis = GF(mixing) @ GF(independent), field.zeros(8, 64)
    rank = sum(field.insert(basis, np.array(row, np.uint8)) for row in rows)
    assert rank == np.linalg.matrix_rank(rows[:, :8])
    assert np.array_equal(basis[basis.any(axis=1)], rows.row_reduce()[:rank])


def test_a_packet_is_laid_out_as_the_manual_says():
    packet = Encoder(CODE, DATA, generation=258, seed=1).packet()
    coefficients = list(packet[6:10])
    payload = GF([coefficients]) @ GF(np.frombuffer(DATA, np.uint8).reshape(4, 5))
    assert packet == by_the_manual(coefficients, bytes(payload[0].tolist()), generation=258)


def test_a_short_generation_has_few_coefficients_and_is_padded():
    packet, decoder = Encoder(CODE, b"x").packet(), Decoder(CODE)
    assert len(packet) == 10 + 1 + 5
    assert decoder.add(bytearray(packet))
    assert decoder.data() == b"x\0\0\0\0"


def test_the_decoder_gives_each_packet_once_it_and_those_before_it_are_solved():
    decoder = Decoder(CODE)
    decoder.add(by_the_manual([0, 1], b"world"))
    decoder.add(by_the_manual([0, 0, 1, 1], b"mixed"))
    assert (decoder.rank, decoder.data()) == (2, b"")
    decoder.add(by_the_manual([1, 1], bytes(a ^ b for a, b in zip(b"hello", b"world", strict=True))))
    assert (decoder.rank, decoder.data()) == (3, b"helloworld")


@given(st.sampled_from([1, 31, 32, 33, 1000]), st.sampled_from([1, 2, 31, 33, 255]), st.floats(0, 1), st.integers(0, 9))
def test_data_comes_through_two_recoders_that_each_hear_only_half(packet_bytes, size, fill, seed):
    code = Code("s", packet_bytes, size)
    data = Random(seed).randbytes(round(fill * packet_bytes * size))
    encoder, relays, decoder = Encoder(code, data, seed=seed), [Recoder(code, seed=k) for k in (11, 12)], Decoder(code)
    for n in range(encoder.rank + 8):
        relays[n % 2].add(encoder.packet())
        decoder.add(relays[n % 2].packet())
    assert decoder.rank == encoder.rank
    assert decoder.data() == data.ljust(encoder.rank * packet_bytes, b"\0")


def test_duplicates_and_their_combinations_are_no_news():
    packet, recoder, decoder = Encoder(CODE, DATA).packet(), Recoder(CODE), Decoder(CODE)
    assert not decoder.add(recoder.packet())
    assert recoder.add(packet) and decoder.add(packet)
    assert not decoder.add(packet) and not decoder.add(recoder.packet())
    assert decoder.rank == 1


def test_damaged_and_foreign_packets_are_refused_and_change_nothing():
    good, decoder = Encoder(CODE, DATA, seed=0).packet(), Decoder(CODE)
    flipped = [(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)) for bit in range(8 * len(good))]
    cut = [good[:length] for length in range(len(good))]
    foreign = [Encoder(code, b"data").packet() for code in (Code("s2", 5, 4), Code("s1", 4, 4), Code("s1", 5, 5))]
    misshapen = [by_the_manual([1] * 5, b"12345"), by_the_manual([1], b"1234"), by_the_manual([], b"")]
    elsewhere = [by_the_manual([1], b"12345", kind=0xD2), by_the_manual([1], b"12345", generation=1)]
    for bad in (*flipped, *cut, good + b"\0", *foreign, *misshapen, *elsewhere):
        with pytest.raises(PacketError):
            decoder.add(bad)
    assert decoder.rank == 0


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Code("s", 0), "packet_bytes"),
        (lambda: Code("s", 1024, 256), "generation_size"),
        (lambda: Encoder(CODE, DATA + b"!"), "split them"),
        (lambda: Decoder(CODE, generation=-1), "count from 0"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()


@pytest.mark.filterwarnings("error")
def test_two_coders_with_one_seed_give_a_warning():
    code = Code("seeds", 5, 4)
    alone = Encoder(code, DATA, seed=7).packet()
    coders = [Encoder(code, DATA, *place) for place in ((0, 7), (0, 8), (1, 7), (0, None), (0, None))]
    packets = [coder.packet() for coder in coders]
    relay = Recoder(code, seed=7)
    assert packets[0] == alone and relay.add(alone)
    with pytest.warns(RuntimeWarning, match="the seed 7"):
        relay.packet()
