import tracemalloc

import numpy as np
import pytest

from fadecast.channel_sources.pacing import paced
from fadecast.controller.basics.errors import InputError
from tests.traces import K7, LONG, network, opened, saved, warned

STAMPED = "time,a->b\n2024-05-01 12:00:00,1\n2024-05-01 12:00:01,2\n2024-05-01 12:00:04,3\n"
NUMBERED = "slot,a->b\n7,1\n8,2\n10,3\n"


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (STAMPED, {}, {0: 1, 1: 2, 4: 3}),
        (STAMPED, {"slots": 2}, {0: 1, 1: 2}),
        (STAMPED, {"slot_seconds": 1}, {0: 1, 1: 2, 2: 2, 3: 2, 4: 3}),
        (STAMPED, {"slot_seconds": 1.5}, {0: 1, 1.5: 2, 3: 2}),
        (STAMPED, {"start": "0.5"}, {0: 2, 3: 3}),
        (STAMPED, {"start": "2024-05-01 12:00:02", "slot_seconds": 2}, {0: 2, 2: 3}),
        (STAMPED, {"loop": True, "slots": 5}, {0: 1, 1: 2, 4: 3, 6: 1, 7: 2}),
        (STAMPED, {"loop": True, "slots": 3, "start": "4", "slot_seconds": 5}, {0: 3, 5: 3, 10: 3}),
        (NUMBERED, {"slot_seconds": 2}, {0: 1, 2: 2, 4: 2, 6: 3}),
        (NUMBERED, {"slot_seconds": 1, "start": "2"}, {0: 2, 1: 3}),
    ],
)
def test_which_slots_are_played_and_when(tmp_path, content, flags, expected):
    source = opened(saved(tmp_path, content), **flags)
    for _ in range(2):
        assert {time / 1e9: gains.item() for time, gains in source.samples()} == expected
    assert source.slots == len(expected)


def test_resampling_gathers_no_rounding(tmp_path):
    path = saved(tmp_path, "time,a->b\n" + "".join(f"{k / 10},{k}\n" for k in range(1000)))
    assert np.ravel(list(opened(path, slot_seconds=0.1))).tolist() == list(range(1000))


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (STAMPED, {"start": "5"}, "--start 5 is outside.*lasts 4 s"),
        (STAMPED, {"start": "soon"}, "--start: 'soon' is no time stamp"),
        (NUMBERED, {"start": "1.5"}, "a number of slots"),
        (STAMPED.replace("01 12:00:04", "09 12:00:04"), {"slot_seconds": 1e-9}, "lengthen --slot-seconds"),
        (LONG, {"tones": 3}, "records 2 tone"),
        (LONG, {"options": {"date": "dmy"}}, "did you mean 'dates'"),
        (LONG, {"scenario": network({("Zoë", "b"): None}, tones=4)}, "has 2 tone.*set tones = 2"),
        (K7, {"scenario": network({("n1", "n2"): None})}, "its nodes are '1', '2'.*'n1', 'n2'.*fadecast init"),
    ],
    ids=range(8),
)
def test_a_request_that_does_not_fit_says_what_to_do(tmp_path, content, flags, message):
    with pytest.raises(InputError, match=message):
        opened(saved(tmp_path, content), **flags)


def test_a_partial_fit_and_idle_flags_are_reported(tmp_path):
    path = saved(tmp_path, LONG + "3,node7,b,0,1\n")
    scenario = network({("Zoë", "b"): None, ("b", "Node7"): None})
    assert warned(opened(path, scenario), "'Node7', whose links have gain 0; did you mean 'node7'")
    assert warned(opened(path, network({("Zoë", "b"): None, ("Zoë", "node7"): None})), "link(s) 'Zoë-node7'")
    assert warned(opened(path, tx_dbm=3), "--tx-dbm has no effect")
    assert warned(opened(path, slots=99), "ends after 4 slots")


def test_memory_is_flat_for_a_file_in_time_order(tmp_path, monkeypatch):
    monkeypatch.setattr("fadecast.channel_sources.traces.measurements.CHUNK", 256)
    monkeypatch.setattr("fadecast.channel_sources.traces.spool.IN_MEMORY_BYTES", 1024)
    monkeypatch.setattr("fadecast.channel_sources.traces.file.HEAD_BYTES", 1024)
    peaks = []
    for rows in (1500, 1500, 15_000):
        path = saved(tmp_path, "slot,from,to,gain\n" + "".join(f"{k // 5},a,{k % 5},1\n" for k in range(rows)))
        tracemalloc.start()
        assert sum(1 for _ in opened(path)) == rows // 5
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("pace", [{"rate_hz": 100}, {"speed": 5}])
def test_pacing_does_not_drift_when_sleeps_and_sends_run_late(pace):
    now, released = [1000.0], []

    def oversleep(seconds):
        now[0] += seconds + 0.002

    samples = ((slot * 50_000_000, None) for slot in range(1001))
    for slot, _ in enumerate(paced(samples, **pace, clock=lambda: now[0], sleep=oversleep)):
        released.append(now[0])
        now[0] += {0: 30, 500: 0.5}.get(slot, 0.001)  # Waiting for the daemon, a stall, and the usual cost.
    lateness = np.array(released[1:]) - 1030 - np.arange(1, 1001) / 100
    assert lateness.min() >= 0
    assert lateness[-400:].max() < 0.0021
