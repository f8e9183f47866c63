import csv
import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.channel_sources.traces import measurements
from fadecast.controller.basics.errors import InputError
from tests.support import shared
from tests.traces import K7, K7_HEADER, LONG, LONG_GAINS, WIDE, by_link, network, opened, saved, warned

HEADER, *ROWS = LONG.splitlines()
LONG_HEADER = HEADER + "\n"
AS_PEOPLE_SAVE_IT = {
    "clean": LONG,
    "gzip": gzip.compress(LONG.encode()),
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows": LONG.replace("\n", "\r\n") + "\x1a",
    "old mac": LONG.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + LONG.replace(",", ";").replace(".", ","),
    "tabs": LONG.replace(",", "\t"),
    "aligned": LONG.replace(",", "   "),
    "padded": LONG.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', LONG),
    "capitals": LONG.replace(HEADER, HEADER.upper()),
    "commented header": "# " + LONG + "# done\n",
    "column order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in LONG.splitlines()),
    "title": "Gain from node to node over time ,,,\n\n" + LONG,
    "empty rows": LONG.replace("\n", "\n\n,,,,\n"),
    "trailing delimiters": LONG.replace("\n", ",,\n"),
    "out of order": "\n".join([HEADER, *ROWS[::-1]]),
    "joined files": "\n".join([HEADER, *ROWS[:2], "\ufeff" + HEADER, *ROWS[2:], ""]),
    "index column": f",{HEADER}\n" + "".join(f"{number},{row}\n" for number, row in enumerate(ROWS)),
    "other names": LONG.replace(HEADER, "Slot,Src,Dst,Subcarrier,Gain (linear)"),
    "later slots": LONG_HEADER + "".join(f"50{row}\n" for row in ROWS),
}


@pytest.mark.parametrize("content", AS_PEOPLE_SAVE_IT.values(), ids=AS_PEOPLE_SAVE_IT)
def test_a_file_as_people_save_it_gives_the_clean_gains(tmp_path, content):
    assert by_link(opened(saved(tmp_path, content))) == LONG_GAINS


def test_a_guessed_code_page_is_reported_and_can_be_named(tmp_path):
    path = saved(tmp_path, LONG.replace("Zoë", "Щит").encode("cp1251"))
    assert warned(opened(path), "encoding=NAME")
    assert opened(path, options={"encoding": "cp1251"}).links == (("b", "Щит"), ("Щит", "b"))


def test_one_stray_byte_spoils_no_other_text(tmp_path):
    path = saved(tmp_path, f"{HEADER},note\n0,Zoë,b,0,1,".encode() + b"\xe9\n")
    assert opened(path).links == (("Zoë", "b"),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "4,a,b,0,-71.5\n", r"line 6: .*decibels in a linear column.*gain_db"),
        (LONG + "4,a,b,0,3 dB\n", "line 6: '3 dB' is in decibels"),
        (LONG + "4,a,b,0,high\n", "line 6: 'high' is not a number"),
        (LONG + "4,a,b,0,nan\n", "line 6: 'nan' is not a number"),
        (LONG + "4,a,b,0,inf\n", "line 6: .*past the limit"),
        (LONG + "4,a,b,0,0,5\n", "line 6: the row has 6 cells"),
        (LONG + "4,a,b\n5,a,b,0,1\n", "line 6: the row has 3 cells"),
        (LONG + '4,"a,b,0,1\n5,a,b,0,1\n', "line 6: a quote opens"),
        (LONG + "4.5,a,b,0,1\n", "line 6: the slot '4.5' is not a whole number"),
        (LONG + '"1,200",a,b,0,1\n', "line 6: .*thousands or a fraction"),
        (LONG + "4,a,b,-1,1\n", "line 6: the tone -1 is outside"),
        (LONG + "4,,b,0,1\n", "line 6: '' is no node name"),
        (LONG + "9000000000,a,b,0,1\n", "gap from slot 3 to slot 9000000000 is past the limit"),
        (LONG + "".join(f"{k * 999_999},a,b,0,1\n" for k in range(20)), "slots with no row are past the limit"),
        (LONG.replace("gain", "gian"), "line 1: there is no column gain or gain_db.*'gian' misspelt"),
        (LONG.replace("tone", "tones"), "line 1: unknown column 'tones'; did you mean 'tone'"),
        (LONG.replace("tone", "gain_db"), "both a gain and a gain_db"),
        (LONG.replace("tone", "src"), "'from' and 'src' mean the same"),
        ("# version = 2\n" + LONG, "version '2'.*upgrade"),
        (LONG_HEADER, "no measurements"),
        ("", "empty"),
        ("Dear diary,\nnothing today.\n", "not a trace in a known format"),
        ("[radio]\ntones = 2\n", "it is a scenario"),
        (WIDE.replace(" (dB)", ""), r"line 2: column 'a->b': .*unit=linear, db"),
        (WIDE.replace("b->a", "a-b"), "are one link"),
        (K7.replace("]", ""), "K7 header above is not valid JSON"),
        (K7.replace(",1.0", ",most"), "line 3: the pdr 'most'"),
        (K7.replace(",11,", ",0-999999999,"), "line 3: the channels"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named_with_its_file_and_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"^{re.escape(str(tmp_path))}/trace.*{message}"):
        opened(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LONG + "3,b,b,0,1\n", "to itself was skipped (line 6)"),
        (LONG + "3,Zoë,b,1,\n", "no value was skipped"),
        ("2,Zoë,b,1,7\n" + LONG, "above the header looks like data"),
        ("".join(f"{'' if line == HEADER else 5},{line}\n" for line in LONG.splitlines()), "unnamed"),
        (LONG + "3,Zoë,b", "cut off"),
        (LONG + "3,Zoë,b,1,2e-", "cut off"),
        (LONG[:-1].replace("3,Zoë,b,0,0.125", "3,Zoë,b,0,9\n3,Zoë,b,0,0.125\n"), "two values at one time"),
        (LONG.replace("\n", ",x\n"), "'x' are not used"),
        (gzip.compress((LONG + "3,Zoë,b,1,0.75\n").encode(), 0)[:-10], "cut off"),
    ],
    ids=range(9),
)
def test_what_is_left_out_is_reported(tmp_path, content, words):
    source = opened(saved(tmp_path, content))
    assert by_link(source) == LONG_GAINS
    assert warned(source, words)


def test_doubtful_values_are_read_as_written_with_a_warning(tmp_path):
    assert warned(opened(saved(tmp_path, LONG_HEADER + "0,a,b,0,61\n1,a,b,0,87\n")), "decibels in a linear column")
    assert warned(opened(saved(tmp_path, LONG.replace("gain", "gain_db"))), "look like linear gains")
    assert warned(opened(saved(tmp_path, LONG[:-3])), "may be cut off")
    assert not opened(saved(tmp_path, LONG)).notes.warnings


def test_a_slot_with_only_an_empty_value_still_counts(tmp_path):
    source = opened(saved(tmp_path, LONG_HEADER + "4,a,b,0,\n5,a,b,0,2\n7,a,b,0,\n"))
    assert by_link(source) == {("a", "b"): [[0], [2], [2], [2]]}


@pytest.mark.parametrize(("column", "value"), [("gain_db", "\u221230"), ("Path loss (dB)", "30 dB"), ("rssi", "-20")])
def test_each_unit_of_value(tmp_path, column, value):
    source = opened(saved(tmp_path, f"slot,from,to,{column}\n0,1,2,{value}\n"), tx_dbm=10, tones=2)
    assert by_link(source) == {("1", "2"): [[1e-3, 1e-3]]}


@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 9), st.sampled_from(["a,b", "b,a", "c,a"]), st.sampled_from("012 "), st.integers(0, 9)
        ),
        max_size=40,
    ),
    chunk=st.integers(1, 7),
)
def test_values_hold_as_a_plain_loop_says_whatever_the_chunks(tmp_path, monkeypatch, rows, chunk):
    monkeypatch.setattr(measurements, "CHUNK", chunk)
    rows = [(5, "a,b", "2", 1), *rows]
    source = opened(saved(tmp_path, LONG_HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows)))
    first = min(row[0] for row in rows)
    expected = np.zeros((max(row[0] for row in rows) - first + 1, len(source.links), 3))
    for slot, link, tone, gain in sorted(rows, key=lambda row: row[0]):
        expected[slot - first :, source.links.index(tuple(link.split(","))), int(tone) if tone != " " else ...] = gain
    assert np.array_equal(list(source), expected)


def test_a_column_for_each_link_holds_over_empty_cells(tmp_path):
    source = opened(saved(tmp_path, WIDE))
    assert by_link(source) == {("a", "b"): [[0.1], [0.01], [0.001]], ("b", "a"): [[0.01], [0.01], [0.1]]}
    assert [time / 1e9 for time, _ in source.samples()] == [0, 1, 4]


@pytest.mark.parametrize(
    "header",
    [
        "slot,n1->n2[0],n1->n2[1]",
        "SLOT,n1 > n2 tone 0,n1 > n2 tone 1",
        "slot,n1-n2:0,n1-n2:1",
        "slot,gain_n1_n2/0,gain_n1_n2/1",
        "slot,n1\u2192n2 (linear) [0],n1\u2192n2 [1] (linear)",
    ],
)
def test_spellings_of_a_link_column(tmp_path, header):
    assert by_link(opened(saved(tmp_path, f"{header}\n0,1,2\n2,3,4\n"))) == {("n1", "n2"): [[1, 2], [1, 2], [3, 4]]}


def test_rows_are_slots_without_a_time_and_a_double_arrow_sets_both_ways(tmp_path):
    source = opened(saved(tmp_path, "a<->b\n-10\n-20\n"), options={"unit": "dB"})
    assert by_link(source) == {("a", "b"): [[0.1], [0.01]], ("b", "a"): [[0.1], [0.01]]}


def test_k7_in_all_its_dialects(tmp_path):
    rows = [
        "2018-01-02 10:00:09,1,2,,-50,1",  # Every channel, and out of order.
        "2018-01-02 10:00:00,1.0,2,11.0,-60,1",
        "2018-01-02 10:00:00,1.0,2,11.0,-60,1",
        "2018-01-02T10:00:01.0,2,1,[11;12],-70,0.1",
        "2018-01-02 10:00:02,1,2,11,None,1",  # No measurement, so no slot.
        "2018-01-02 10:00:03,1,1,11,-10,1",
        "2018-01-02 10:00:04,2,1,12,,0.0",
        "2018-01-02 10:00:05,2,1,11-26,-80,1",
    ]
    source = opened(saved(tmp_path, K7_HEADER + "\n".join(rows) + "\n"), tx_dbm=10)
    assert by_link(source) == {
        ("1", "2"): [[0, 1e-7]] * 4 + [[1e-6, 1e-6]],
        ("2", "1"): [[0, 0], [1e-8, 1e-8], [0, 1e-8], [1e-9, 1e-9], [1e-9, 1e-9]],
    }
    assert all(warned(source, words) for words in ("no value", "to itself", "does not list"))


def test_k7_after_a_spreadsheet_has_saved_it(tmp_path):
    with (tmp_path / "resaved").open("w", newline="") as file:
        text = K7.replace("2018-01-02T10:00:05.0", "2/1/2018 10:00:05").replace(":00.0,1,", ":00,1,")
        csv.writer(file, delimiter=";").writerows(line.split(",") for line in text.splitlines())
    assert by_link(opened(tmp_path / "resaved")) == by_link(opened(saved(tmp_path, K7)))


def test_a_node_that_the_scenario_spells_with_a_point_keeps_it(tmp_path):
    path = saved(tmp_path, LONG_HEADER + "0,1.0,2.0,0,1\n")
    assert opened(path, network({("1.0", "2.0"): None}, tones=1)).links == (("1.0", "2.0"),)


def test_grenoble_matches_a_plain_reading():
    path = shared("traces/k7/grenoble.k7.gz")
    source = opened(path)
    assert (source.slots, len(source.links), source.tones, source.notes.warnings) == (19_969, 477, 16, [])
    with gzip.open(path, "rt") as file:
        next(file)
        by_stamp = {}
        for row in csv.DictReader(file):
            by_stamp.setdefault(row["datetime"], []).append(row)
    held, row_of = np.zeros((477, 16)), {link: row for row, link in enumerate(source.links)}
    for stamp, gains in zip(sorted(by_stamp), source, strict=True):
        for row in by_stamp[stamp]:
            gain = 10 ** (float(row["mean_rssi"]) / 10) if float(row["pdr"]) else 0
            held[row_of[row["src"], row["dst"]], int(row["channel"]) - 11] = gain
        assert np.array_equal(gains, held)
