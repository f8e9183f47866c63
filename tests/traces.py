"""Small traces written for tests, in every format, and short ways to read them."""

import io
import struct

import numpy as np

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import parse_scenario

LONG = "slot,from,to,tone,gain\n0,Zoë,b,0,0.5\n0,Zoë,b,1,0.25\n1,b,Zoë,0,1.5e-3\n3,Zoë,b,0,0.125\n"
LONG_GAINS = {
    ("Zoë", "b"): [[0.5, 0.25], [0.5, 0.25], [0.5, 0.25], [0.125, 0.25]],
    ("b", "Zoë"): [[0, 0], [1.5e-3, 0], [1.5e-3, 0], [1.5e-3, 0]],
}
WIDE = "time,a->b (dB),b->a (dB)\n0,-10,-20\n1,-20,\n4,-30,-10\n"
K7_HEADER = '{"channels": [12, 11], "start_date": "2018-01-02T10:00:00.0"}\ndatetime,src,dst,channel,mean_rssi,pdr\n'
K7 = K7_HEADER + "2018-01-02T10:00:00.0,1,2,11,-60,1.0\n2018-01-02T10:00:05.0,2,1,12,-70,0.5\n"
EEL = "0.0 nem:1 pathloss nem:2,60 nem:3,70,80\n0.0 nem:1 location gps 40.0,-74.5,3.0\n2.5 nem:2 pathloss nem:1,90\n"
TOSSIM = "gain\t0\t1\t-80.50\ngain\t1\t0\t-82.00\nnoise\t0\t-104.00\t4.00\nnoise\t1\t-106.00\t4.00\n"
SENDER = bytes.fromhex("0a0b0c0d0e0f")


def saved(folder, content, name="trace"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def opened(path, scenario=None, options=None, **flags):
    return SourceRequest(str(path), source_options=tuple((options or {}).items()), **flags).open(scenario)


def by_link(source):
    """{link: [slot][tone]}"""
    gains = np.array(list(source))
    assert gains.shape == (source.slots, len(source.links), source.tones)
    return {link: gains[:, row].tolist() for row, link in enumerate(source.links)}


def decibels(source):
    """{link: [slot]}, of the first tone."""
    return {link: (10 * np.log10(gains)[:, 0]).round(6).tolist() for link, gains in by_link(source).items()}


def warned(source, words):
    return any(words in warning for warning in source.notes.warnings)


def network(links, tones=2, interference="primary", **more):
    """A scenario from {(a, b): mean gain or None}."""
    radio = {"noise": 1e-3, "tone_power_max": 1, "node_power_max": 1, "power_cost": 1}
    return parse_scenario(
        {
            "radio": radio | {"tones": tones, "interference": interference},
            "nodes": [{"id": node} for node in sorted({end for link in links for end in link})],
            "links": [{"between": link, "mean_gain": mean} for link, mean in links.items()],
        }
        | more
    )


def npz(compress=False, **arrays):
    out = io.BytesIO()
    (np.savez_compressed if compress else np.savez)(out, **arrays)
    return out.getvalue()


def npy(array):
    out = io.BytesIO()
    np.save(out, array)
    return out.getvalue()


def intel_record(microseconds, amplitudes, rssi=(40, 0, 0), agc=26):
    """`amplitudes` are real, shaped (30, receivers, senders). The received power is rssi - 44 - agc dBm."""
    _, receivers, senders = amplitudes.shape
    bits = position = 0
    for subcarrier in amplitudes:
        position += 3
        for value in subcarrier.flat:
            bits |= (int(value) & 0xFF) << position
            position += 16
    size = 60 * receivers * senders + 12
    header = struct.pack("<BI4x5BbBBHH", 0xBB, microseconds, receivers, senders, *rssi, -90, agc, 0xFF, size, 0)
    return (21 + size).to_bytes(2) + header + bits.to_bytes(size, "little")


def atheros_record(microseconds, amplitudes, order="<", rssi=45):
    subcarriers, receivers, senders = amplitudes.shape
    bits = sum((int(value) & 0x3FF) << (20 * index) for index, value in enumerate(amplitudes.flat))
    csi = bits.to_bytes(-(-amplitudes.size * 20 // 16) * 2, "little")
    fields = microseconds, len(csi), 2437, subcarriers, receivers, senders, rssi, 3
    record = struct.pack(f"{order}QHH4xBBBB3xH", *fields) + csi + b"abc"
    return struct.pack(f"{order}H", len(record)) + record


def nexmon_packet(seconds, amplitudes, rssi=-50, chip=0x65, sender=SENDER, sequence=0, core=0):
    """`amplitudes` are real, in rising frequency, for the whole FFT."""
    words = np.stack([np.fft.ifftshift(amplitudes), np.zeros(len(amplitudes))], axis=1).astype("<i2")
    payload = struct.pack("<HbB6s4H", 0x1111, rssi, 0x80, sender, sequence, core, 0, chip) + words.tobytes()
    return struct.pack("<4I", seconds, 0, 42 + len(payload), 42 + len(payload)) + bytes(42) + payload


def pcap(*packets):
    return struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(packets)


def esp32_row(microseconds, amplitudes, rssi=-50, secondary=1):
    """`amplitudes` are real, in the order that the chip gives them."""
    numbers = " ".join(f"0 {value}" for value in amplitudes)
    return f"CSI_DATA,AP,0A:0B:0C:0D:0E:0F,{rssi},{'0,' * 13}{secondary},{microseconds},0,0,0,0,1.5,128,[{numbers} ]\n"


def esp32_c5_row(microseconds, amplitudes, rssi=-50, first_word=0):
    numbers = ",".join(f"0,{value}" for value in amplitudes)
    fields = f"{rssi},11,159,22,5,8,{microseconds},47,0,{2 * len(amplitudes)},{first_word}"
    return f'CSI_DATA,7,0a:0b:0c:0d:0e:0f,{fields},"[{numbers}]"\n'


def feitcsi_record(microseconds, amplitudes, rssi=(50, 0), rate_format=2):
    """`amplitudes` are real, shaped (receivers, senders, subcarriers). The offsets are those of FeitCSI's manual."""
    header = bytearray(272)
    for offset, shape, *values in (
        *((0, "I", 4 * amplitudes.size), (12, "Q", microseconds), (46, "BB", *amplitudes.shape[:2])),
        *((52, "I", amplitudes.shape[2]), (60, "II", *rssi), (68, "6s", SENDER), (92, "I", rate_format << 8)),
    ):
        struct.pack_into(f"<{shape}", header, offset, *values)
    return bytes(header) + np.stack([amplitudes, 0 * amplitudes], axis=-1).astype("<i2").tobytes()
