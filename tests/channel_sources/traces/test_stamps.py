from datetime import UTC, datetime
from pathlib import Path

import pytest

from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.stamps import Clock
from fadecast.controller.basics.errors import InputError
from tests.traces import opened, saved, warned

MOMENT = int(datetime(2018, 1, 13, 16, 2, 22, tzinfo=UTC).timestamp()) * 10**9


def seconds(folder, header, *stamps, **options):
    rows = "".join(f"{stamp};{number + 1}\n" for number, stamp in enumerate(stamps))
    source = opened(saved(folder, f"{header};a->b\n{rows}"), options=options)
    return [time / 1e9 for time, _ in source.samples()]


@pytest.mark.parametrize(
    "text",
    [
        *("2018-01-13T16:02:22.0", "2018-01-13 16:02:22Z", "2018-01-13T17:32:22+01:30", "2018-01-13 11:02:22 -0500"),
        *("2018/1/13 16:02:22", "2018.01.13_16.02.22", "20180113T160222", "20180113160222", "13.01.2018 16:02:22,0"),
        *("13/01/2018 16:02:22", "1/13/18 4:02:22 PM", "13-Jan-2018 16:02:22", "January 13, 2018, 4:02:22 p.m."),
        *("Sat, 13 Jan 2018 16:02:22 GMT", "Sat Jan 13 16:02:22 2018", "43113.668310185185"),
        *("1515859342", "1515859342,0", "1515859342000", "1515859342000000", "1.515859342e18"),
    ],
)
def test_spellings_of_one_moment(text):
    assert Clock(TraceFile(Path()), dated=True).read(text) == MOMENT


@pytest.mark.parametrize("text", ["32:22.0", "2018-02-30", "2018-01-13 25:00", "noon", "1e999", "0001-01-01", ""])
def test_what_is_no_moment_is_refused(text):
    with pytest.raises(InputError):
        Clock(TraceFile(Path())).read(text)


def test_a_later_row_tells_days_from_months(tmp_path):
    assert seconds(tmp_path, "time", "1/2/2024", "2/2/2024", "13/2/2024") == [0, 86_400, 12 * 86_400]
    assert seconds(tmp_path, "time", "2/1/2024", "2/2/2024", "2/13/2024") == [0, 86_400, 12 * 86_400]


def test_an_order_that_nothing_settles_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"line 2: cannot tell the day from the month.*dates=dmy"):
        seconds(tmp_path, "time", "1/2/2024", "1/3/2024")
    assert seconds(tmp_path, "time", "1/2/2024", "1/3/2024", dates="mdy") == [0, 86_400]
    assert seconds(tmp_path, "time", "1/2/2024", "1/3/2024", dates="dmy") == [0, 29 * 86_400]


def test_other_shapes_of_time_column(tmp_path):
    assert seconds(tmp_path, "Time (ms)", "5", "7,5") == [0, 0.0025]
    assert seconds(tmp_path, "time [\u00b5s]", "5", "8") == [0, 3e-6]
    assert seconds(tmp_path, "time", "23:59:58", "00:00:01") == [0, 3]
    assert seconds(tmp_path, "date;time", "2024-01-01;23:00", "2024-01-02;01:00") == [0, 7200]
    assert seconds(tmp_path, "time", "1700000000.000000001", "1700000000.000000002") == [0, 1e-9]


def test_mixed_or_doubtful_stamps_are_not_read_in_silence(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .* is a number"):
        seconds(tmp_path, "time", "2024-01-01", "12")
    assert warned(opened(saved(tmp_path, "time,a->b\n45355.41667,1\n")), "`date` for days")


@pytest.mark.parametrize("mark", ",.")
def test_thousands_in_a_time_stamp_are_not_taken_for_a_fraction_in_silence(tmp_path, mark):
    with pytest.raises(InputError, match=r"line 4: .* may be thousands or a fraction"):
        seconds(tmp_path, "time_ms", "0", "10", f"1{mark}500")
    assert warned(opened(saved(tmp_path, f"time_ms;a->b\n0;1\n1{mark}500;2\n")), "not as thousands")
    assert seconds(tmp_path, "time", "0", "10", f"1{mark}500", f"0{mark}25") == [0, 0.25, 1.5, 10]
    assert not opened(saved(tmp_path, f"time;a->b\n1{mark}000;1\n1{mark}500;2\n")).notes.warnings
