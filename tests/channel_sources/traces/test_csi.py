import base64
import gzip
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from fadecast.controller.basics.errors import InputError
from tests.support import shared
from tests.traces import (
    atheros_record,
    by_link,
    esp32_c5_row,
    esp32_row,
    feitcsi_record,
    intel_record,
    network,
    nexmon_packet,
    opened,
    pcap,
    saved,
    warned,
)

pytest.importorskip("csiread")
RISING = np.arange(1, 257)
FLAT = np.ones((30, 1, 1))


def gains_of(source):
    return np.array(list(source))[:, 0]


def scaled(amplitudes, dbm):
    power = np.asarray(amplitudes, float) ** 2
    return pytest.approx(power / power.mean() * 10 ** (dbm / 10), rel=1e-9, abs=0)


def test_intel_agrees_with_the_matlab_reading():
    expected = []
    for packet in loadmat(shared("traces/csi/intel-example.mat"), simplify_cells=True)["csi"]:
        rssi = sum(10 ** (packet[f"rssi_{antenna}"] / 10) for antenna in "abc")
        power = (np.abs(packet["csi"]) ** 2).sum(axis=(0, 1))
        expected.append(power / power.mean() * rssi * 10 ** ((-44 - packet["agc"]) / 10))
    for name in ("intel-example.dat", "intel-example.mat"):
        assert np.allclose(gains_of(opened(shared(f"traces/csi/{name}"))), expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("name", "packets", "subcarriers", "dbm"),
    [
        ("intel-example.dat", 26, 30, -24.4),
        ("intel-los5.dat", 1006, 30, -47.9),
        ("intel-3000.dat", 2998, 30, -64.3),
        ("atheros.dat", 401, 56, None),
        ("nexmon-43455c0.pcap", 566, 104, None),  # 40 MHz frames in an 80 MHz capture.
        ("nexmon-4366c0.pcap", 293, 52, None),
        ("esp32.csv", 13, 52, None),
        ("esp32-with-header.csv", 60, 52, None),
    ],
)
def test_public_captures(name, packets, subcarriers, dbm):
    gains = gains_of(opened(shared(f"traces/csi/{name}")))
    assert gains.shape == (packets, subcarriers)
    assert dbm is None or 10 * np.log10(gains.mean(axis=1)).mean() == pytest.approx(dbm, abs=0.05)


def test_intel_with_changing_antennas_and_a_clock_that_wraps(tmp_path):
    three = np.tile(RISING[:30, None, None], (1, 3, 2))
    path = saved(tmp_path, gzip.compress(intel_record(2**32 - 10, three) + intel_record(990, FLAT, agc=36)))
    source = opened(path, tx_dbm=15)
    assert gains_of(source)[0] == scaled(RISING[:30], -45)
    assert gains_of(source)[1] == scaled(np.ones(30), -55)
    assert [time for time, _ in source.samples()] == [0, 1_000_000]


def test_a_binary_log_keeps_its_order_when_its_clock_steps_back(tmp_path):
    stamps = (500_000_000, 499_000_000, 501_000_000, 7, 1_000_007)
    source = opened(saved(tmp_path, b"".join(intel_record(t, FLAT, agc=k) for k, t in enumerate(stamps))), tones=1)
    assert 10 * np.log10(gains_of(source)[:, 0]) == pytest.approx([-4, -5, -6, -7, -8])
    assert [round(time / 1e9) for time, _ in source.samples()] == [0, 0, 1, 1, 2]
    assert warned(source, "clock restarts")


@pytest.mark.parametrize(("mark", "order", "width"), [(b"", "<", 56), (b"", ">", 56), (b"\xff", ">", 114)])
def test_atheros_in_both_byte_orders(tmp_path, mark, order, width):
    record = atheros_record(7, np.tile(RISING[:width, None, None], (1, 3, 1)), order)
    assert gains_of(opened(saved(tmp_path, mark + record)))[0] == scaled(RISING[:width], -50)


def test_nexmon_leaves_out_guards_and_adds_cores(tmp_path):
    shape = np.where(abs(np.arange(64) - 32) > 28, 30_000, RISING[:64] + 100)
    path = saved(tmp_path, pcap(*(nexmon_packet(1, shape, core=core) for core in (0, 1, 0))))
    gains = gains_of(opened(path))
    assert len(gains) == 2
    assert gains[0] == scaled(shape[np.r_[4:32, 33:61]], -50)


def test_nexmon_finds_narrow_frames_in_a_wide_capture(tmp_path):
    shape = np.full(256, 2)
    shape[np.r_[134:160, 161:187]] = 500 + RISING[:52]
    assert gains_of(opened(saved(tmp_path, pcap(nexmon_packet(1, shape)))))[0] == scaled(500 + RISING[:52], -50)


def test_an_unknown_chip_is_asked_for(tmp_path):
    path = saved(tmp_path, pcap(nexmon_packet(1, RISING[:64], chip=0x1234)))
    with pytest.raises(InputError, match=r"byte 24: the chip 0x1234 is unknown.*chip=NAME"):
        opened(path)
    assert opened(path, options={"chip": "4339"}).slots == 1


def test_senders_are_never_mixed(tmp_path):
    stranger = nexmon_packet(2, RISING[:64], rssi=-80, sender=bytes(5) + b"\x01")
    path = saved(tmp_path, pcap(nexmon_packet(1, RISING[:64]), stranger, nexmon_packet(3, RISING[:64])))
    assert opened(path).slots == 2
    assert warned(opened(path), "00:00:00:00:00:01")
    assert gains_of(opened(path, options={"mac": "00-00-00-00-00-01"})).mean() == pytest.approx(1e-8)


def test_esp32_orders_subcarriers_and_passes_over_console_noise(tmp_path):
    rows = esp32_row(9, RISING[:64]), "I (20) wifi: ready\n", esp32_row(7, RISING[:64])[:150] + "\n"
    source = opened(saved(tmp_path, "".join(rows) + esp32_row(5, np.fft.ifftshift(RISING[:64]), secondary=0)))
    assert gains_of(source)[1] == scaled(RISING[np.r_[6:32, 33:59]], -50)
    assert gains_of(source)[0] == scaled(RISING[np.r_[6:32, 34, 34:59]], -50)
    assert warned(source, "no CSI packet") and warned(source, "short or garbled")


C5_HEADER = (
    "type,seq,mac,rssi,rate,noise_floor,fft_gain,agc_gain,channel,"
    "local_timestamp,sig_len,rx_state,len,first_word,data\n"
)


@pytest.mark.parametrize("header", ["", C5_HEADER], ids=["bare", "headed"])
@pytest.mark.parametrize(
    ("length", "least", "most"), [(106, 1, 26), (114, 1, 28), (228, 1, 28), (234, 2, 58), (468, 2, 58), (490, 2, 122)]
)
def test_esp32_c5_by_the_table_of_esp_idf(tmp_path, header, length, least, most):
    def row(time, subcarriers):
        amplitudes = [130 + index if abs(index) >= least else 0 for index in subcarriers]
        return esp32_c5_row(time, amplitudes + [9] * (length // 2 - len(amplitudes)))

    rows = row(1000, [*range(most + 1), *range(-most, 0)]), row(3000, range(-most, most + 1))
    source = opened(saved(tmp_path, header + "".join(rows)))
    for gains in gains_of(source):
        assert gains == scaled(130 + np.r_[-most : 1 - least, least : most + 1], -50)
    assert ([time for time, _ in source.samples()], source.notes.warnings) == ([0, 2_000_000], [])


def c5_row(numbers, first_word=0):
    fields = f"-50,11,-97,0,0,36,5000,14,0,{len(numbers)},{first_word}"
    return f'CSI_DATA,0,0a:0b:0c:0d:0e:0f,{fields},"[{",".join(map(str, numbers))}]"\n'


def turning(amplitudes):
    """Whole (imaginary, real) pairs whose phase turns across the band, and their amplitudes."""
    phase = 0.3 * np.arange(len(amplitudes))
    pairs = np.rint(amplitudes * [np.sin(phase), np.cos(phase)]).T.astype("<i2")
    return pairs.ravel(), np.hypot(*pairs.T.astype(float))


@pytest.mark.parametrize("header", ["", C5_HEADER], ids=["bare", "headed"])
@pytest.mark.parametrize("scale", [1, 40])
@pytest.mark.parametrize("mask", [0xFFF, -1, None], ids=["packed", "sign extended", "decoded"])
def test_esp32_c5_legacy_field_in_12_bit_words(tmp_path, header, scale, mask):
    words, amplitudes = turning(scale * (20 + RISING[:26]))
    numbers = words if mask is None else [*(words & mask).view(np.int8), 0, 0]
    source = opened(saved(tmp_path, header + c5_row(numbers)))
    assert (gains_of(source)[0], source.notes.warnings) == (scaled(amplitudes, -50), [])


def test_esp32_c5_weak_pairs_of_bytes_are_not_taken_for_words(tmp_path):
    for numbers, amplitudes in (turning(np.full(53, 6)), (np.tile([3, 4], 53), np.full(53, 5))):
        numbers[52:54] = 0
        assert gains_of(opened(saved(tmp_path, c5_row(numbers))))[0] == scaled(np.delete(amplitudes, 26), -50)


def test_esp32_c5_words_that_were_scaled_as_bytes_give_a_warning(tmp_path):
    words, _ = turning(np.full(26, 300))
    numbers = [*(2 * (words & 0xFFF).view(np.int8).astype(int)), 0, 0]
    assert warned(opened(saved(tmp_path, c5_row(numbers))), "looks like noise")


CONSOLE_HEADER = (
    "type,sequence,timestamp,taget_seq,taget,mac,rssi,rate,sig_mode,mcs,bandwidth,smoothing,not_sounding,aggregation,"
    "stbc,fec_coding,sgi,noise_floor,ampdu_cnt,channel,secondary_channel,local_timestamp,ant,sig_len,rx_state,"
    "agc_gain,fft_gain,len,first_word,data\n"
)


@pytest.mark.parametrize("header", ["", CONSOLE_HEADER], ids=["bare", "headed"])
@pytest.mark.parametrize("length", [104, 216, 328, 552])
@pytest.mark.parametrize("encode", [lambda data: f'"{list(data)}"', lambda data: base64.b64encode(data).decode()])
def test_esp32_console_rows(tmp_path, header, length, encode):
    def row(time, secondary, amplitudes):
        data = bytes(int(part) for value in amplitudes for part in (0, value)).ljust(length, b"\x09")
        fields = f"-50,{'0,' * 13}{secondary},{time},0,0,0,30,4,{length},0"
        return f"CSI_DATA,1,99,0,unknown,0a:0b:0c:0d:0e:0f,{fields},{encode(data)}\n"

    rows = row(1, 2, RISING[:52]) + row(2, 0, np.roll(RISING[:52], 26)) + row(3, 2, RISING[:52])[:-5] + "\n"
    source = opened(saved(tmp_path, header + rows))
    assert list(gains_of(source)) == [scaled(RISING[:52], -50), scaled(RISING[np.r_[:26, 27, 27:52]], -50)]
    assert warned(source, "short or garbled")


def test_esp32_c6_has_no_tone_that_is_always_zero(tmp_path):
    shape = np.zeros(256, int)
    shape[np.r_[6:127, 130:251]] = 100 + RISING[:242]
    source = opened(saved(tmp_path, esp32_c5_row(1, shape) + esp32_c5_row(2, np.fft.ifftshift(shape))))
    assert all(gains == scaled(100 + RISING[:242], -50) for gains in gains_of(source))
    assert warned(source, "ESP-IDF has no table")


@pytest.mark.parametrize(
    ("rate_format", "width", "pilots"),
    [
        (2, 56, [7, 21, 34, 48]),
        (3, 242, [19, 47, 83, 111, 130, 158, 194, 222]),
        (4, 242, [6, 32, 74, 100, 141, 167, 209, 235]),
    ],
)
def test_feitcsi_leaves_out_pilots_and_adds_antennas(tmp_path, rate_format, width, pilots):
    amplitudes = np.tile(RISING[:width], (2, 1, 1))
    records = (feitcsi_record(17 * 10**14 + time, amplitudes, (50, 50), rate_format) for time in (0, 500))
    source = opened(saved(tmp_path, b"".join(records)), options={"link": "a,b"})
    assert gains_of(source)[1] == scaled(np.delete(RISING[:width], pilots), -50 + 10 * np.log10(2))
    assert ([time for time, _ in source.samples()], source.links) == ([0, 500_000], (("a", "b"),))


@pytest.mark.parametrize(
    "content",
    [
        intel_record(1, FLAT, rssi=(255, 0, 0)) + intel_record(2, FLAT, rssi=(20, 0, 0)),
        pcap(nexmon_packet(1, RISING[:64], rssi=127), nexmon_packet(2, RISING[:64])),
        esp32_row(1, RISING[:64], rssi=255) + esp32_row(2, RISING[:64]),
    ],
    ids=["intel", "nexmon", "esp32"],
)
def test_a_packet_with_an_impossible_rssi_is_skipped(tmp_path, content):
    source = opened(saved(tmp_path, content), tones=1)
    assert gains_of(source).ravel() == pytest.approx([1e-5]) and warned(source, "no measurement")


@pytest.mark.parametrize(
    "content",
    [
        intel_record(1, FLAT) * 2,
        atheros_record(1, np.ones((56, 1, 1))) * 2,
        pcap(nexmon_packet(1, RISING[:64]) * 2),
        esp32_row(1, RISING[:64]) * 2,
        feitcsi_record(1, np.ones((1, 1, 52))) * 2,
    ],
    ids=["intel", "atheros", "nexmon", "esp32", "feitcsi"],
)
def test_a_cut_capture_is_read_up_to_the_cut(tmp_path, content):
    source = opened(saved(tmp_path, content[:-9]))
    assert source.slots == 1
    assert warned(source, "cut off")


def test_subcarriers_are_averaged_into_the_scenarios_tones(tmp_path):
    path = saved(tmp_path, intel_record(1, np.repeat([1, 3], 15)[:, None, None]))
    assert gains_of(opened(path, network({("tx", "rx"): None})))[0] == scaled([1, 3], -30)
    with pytest.raises(InputError, match="30 subcarriers cannot make 31 tones"):
        opened(path, tones=31)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(InputError, match=r"\.\[csi\]"):
        opened(saved(tmp_path, intel_record(1, FLAT)))


@pytest.fixture
def manifest(tmp_path):
    saved(tmp_path, intel_record(5_000_000, FLAT) + intel_record(7_000_000, FLAT, agc=36), "one.dat")
    saved(tmp_path, pcap(nexmon_packet(6, np.full(64, 9))), "two.pcap")
    return (
        'tones = 1\n[[captures]]\nfile = "one.dat"\nbetween = [1, 2]\n'
        '[[captures]]\nfile = "two.pcap"\nlink = [2, 3]\ntx_dbm = 10\n'
    )


@pytest.mark.parametrize(("before", "after"), [("", "offset = 1\n"), ('align = "clock"\n', "")])
def test_a_manifest_joins_and_aligns_captures(tmp_path, manifest, before, after):
    source = opened(saved(tmp_path, (before + manifest + after).encode("utf-16")))
    levels = {link: np.ravel(gains) * 1e6 for link, gains in by_link(source).items()}
    assert levels["1", "2"] == pytest.approx([1000, 1000, 100])
    assert levels["2", "1"] == pytest.approx([1000, 1000, 100])
    assert levels["2", "3"] == pytest.approx([0, 1, 1])
    assert [path.name for path in source.files] == ["trace", "one.dat", "two.pcap"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tx_dbm", "tx_db", "captures number 2: unknown key 'tx_db'; did you mean 'tx_dbm'"),
        ("tones = 1", "", r"\[30, 56\] subcarriers; add `tones = 30`"),
        ("link = [2, 3]", "link = [2, 1]", "listed 2 times"),
        ("link = [2, 3]", "", "give either link"),
        ("two.pcap", "three.pcap", "there is no capture"),
        ("two.pcap", "trace", "not a CSI capture"),
        ("tones = 1", "version = 2", "version 2"),
    ],
)
def test_a_wrong_manifest_says_what_to_do(tmp_path, manifest, old, new, message):
    with pytest.raises(InputError, match=message):
        opened(saved(tmp_path, manifest.replace(old, new)))
