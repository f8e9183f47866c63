"""Tables whose columns have other names, or none."""

import re
import shlex

import numpy as np
import pytest

from fadecast.controller.basics.errors import InputError
from tests.traces import K7, by_link, decibels, network, opened, saved, warned

ROWS = "0,a,b,-70\n1,a,b,-71\n"
RIGHT = {("a", "b"): [-70, -71]}


def read(folder, content, **options):
    return opened(saved(folder, content), options=options)


@pytest.mark.parametrize(
    "header",
    [
        "unixTime,senderId,receiverId,rssiMean",
        "ts,TxNode,RxNode,avg_rssi",
        "Epoch (s),node_src,node_dst,Rx Power (dBm)",
        "elapsed_sec,Source Address,Destination Address,RSSI [dB]",
        "time,tx_mac,rx_mac,link_gain_db",
    ],
)
def test_ordinary_spellings(tmp_path, header):
    source = read(tmp_path, f"{header}\n{ROWS}")
    assert (decibels(source), source.notes.warnings) == (RIGHT, [])
    assert [time for time, _ in source.samples()] == [0, 10**9]


def test_a_standard_name_outranks_another_spelling(tmp_path):
    rows = ROWS.replace("\n", ",9,-1\n")
    assert decibels(read(tmp_path, f"time,from,to,rssi,senderId,rssiMean\n{rows}")) == RIGHT
    assert decibels(read(tmp_path, "time,a->b (dB),txId\n0,-70,9\n1,-71,9\n")) == RIGHT
    with pytest.raises(InputError, match="mean the same; keep one, or choose with --columns rssi=6"):
        read(tmp_path, f"time,from,to,avgRssi,x,rssiMean\n{rows}")


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("when,who,whom,level\n" + ROWS, "time=when,from=who,to=whom,rssi=level"),
        (
            "Run 3, in the hall\n\nWhen;Who;Whom;Level, mean\n" + ROWS.replace(",", ";"),
            "T=when,src=who,dst=3,rssi=Level, mean",
        ),
        ("time,to,from,gain\n" + ROWS, "from=to,to=from,gain_db=gain"),
        ("slot,time,from,to,rssi\n5,0,a,b,-70\n9,1,a,b,-71\n", "time_ms=time"),
        ("time,from,to,rssi,channel\n0,a,b,-70,11\n1,a,b,-71,12\n", "channel="),
        ("when,a->b (dB)\n0,-70\n1,-71\n", "slot=when"),
        (ROWS, "time=1,from=2,to=3,rssi=4"),
        ("# 9 x y -1\nLogged today in the hall 3\n" + ROWS.replace(",", "  "), "time=1,from=2,to=3,rssi=4"),
        ("0;a;b;-70,0\n1;a;b;-71,0\n", "slot=1,from=2,to=3,rssi=4"),
        ("time,who,whom,level\n" + ROWS, "from=2,to=3,rssi=4"),
    ],
    ids=range(10),
)
def test_columns_by_name_or_number(tmp_path, content, columns):
    assert decibels(read(tmp_path, content, columns=columns)) == RIGHT


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("time=whn", "names 'whn', but the columns are 'when', .*did you mean 'when'"),
        ("rsi=level", "did you mean 'rssi'"),
        ("level", "STANDARD=COLUMN"),
        ("from=who,src=whom", "gives src twice"),
        ("from=who,to=2", "one column twice"),
        ("from=0,to=2,rssi=4", "counts columns from 1"),
        ("from=2,to=3,rssi=9", "names '9'"),
        ("from=who,rssi=level", "no column to"),
    ],
)
def test_wrong_columns_are_named(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "when,who,whom,level\n" + ROWS, columns=columns)


@pytest.mark.parametrize(
    ("content", "quoted"),
    [
        ("timestamp,mac,srcmac,rssi,crc\n0,b,a,-70,1\n1,b,a,-71,1\n", "'timestamp', 'mac', 'srcmac', 'rssi', 'crc'"),
        ("Run 3\nwhen,who's,\x1b[2J,level\n" + ROWS, "'when', \"who's\""),
        (ROWS, "'0', 'a', 'b', '-70'"),
    ],
)
def test_unknown_columns_are_quoted_with_no_guess(tmp_path, content, quoted):
    with pytest.raises(InputError, match=re.escape(quoted)) as refusal:
        read(tmp_path, content)
    message = str(refusal.value)
    assert message.isprintable() and "to=COLUMN" in message and "Try:" not in message


@pytest.mark.parametrize(
    "content",
    [
        "time,Latitude,Node RSSI,Gateway RSSI\n0,-33.5,-101,-98\n1,-33.6,-104,-99\n",
        "Uplink RSSI,Downlink RSSI\n-101,-98\n-104,-99\n",
        "time,from,to,Latitude\n" + ROWS,
        "time,from,to,noise RSSI\n" + ROWS,
        "time,from,to,packet RSSI\n0,a,b,0\n1,a,b,0\n",
        "time,from,to,packet RSSI\n0,a,b,30\n1,a,b,31\n",
        "time,who,whom,rssi\n" + ROWS,
    ],
    ids=range(7),
)
def test_no_command_is_suggested_that_names_or_values_leave_in_doubt(tmp_path, content):
    with pytest.raises(InputError, match="=COLUMN") as refusal:
        read(tmp_path, content)
    assert "Try:" not in str(refusal.value)


def test_a_command_is_suggested_where_names_and_values_agree(tmp_path):
    content = "time,who,to,Packet RSSI,crc\n0,a,b,-70,-1\n1,a,b,-71,-2\n"
    with pytest.raises(InputError) as refusal:
        read(tmp_path, content, columns="from=who")
    *_, flag, columns = shlex.split(str(refusal.value).partition("Try: ")[2])
    assert (flag, decibels(read(tmp_path, content, columns=columns))) == ("--columns", RIGHT)


def test_advice_asks_only_for_what_is_missing(tmp_path):
    with pytest.raises(InputError, match=r"add to --columns rssi=COLUMN\.") as refusal:
        read(tmp_path, "when,level\n0,-70\n", columns="time=when", link="a,b")
    assert "--link" not in str(refusal.value)


def test_columns_that_look_mistaken_give_a_warning(tmp_path):
    assert warned(read(tmp_path, "from,to,rssi\n-33.51,1,-70\n-33.52,1,-71\n"), "senders '-33.51', '-33.52' look like")
    assert warned(read(tmp_path, "from,to,rssi\n1,-98,-70\n1,-99,-71\n"), "receivers '-98', '-99' look like")
    assert warned(read(tmp_path, "from,to,gain_db\na,b,0\nb,c,0\nc,a,0\n"), "every value is 0")
    assert not read(tmp_path, "from,to,rssi\n1.0,10.0.0.1,-70\n2.0,-1,-70\n3.0,-1,-71\n").notes.warnings


@pytest.mark.parametrize(
    "content",
    [
        "from,to,gain_db\n1,1,-60\n1,2,-70\n2,3,-80\n",
        "1->1 (dB),1->2 (dB),2->3 (dB)\n-60,-70,-80\n",
        "tx/rx (dB),1,2,3\n1,-60,-70,\n2,,,-80\n",
    ],
    ids=["long", "wide", "matrix"],
)
def test_senders_and_receivers_that_are_numbered_apart(tmp_path, content):
    assert warned(read(tmp_path, content), "ends=apart")
    assert not warned(read(tmp_path, content, ends="shared"), "ends=apart")
    source = read(tmp_path, content, ends="apart")
    assert decibels(source) == {("tx1", "rx1"): [-60], ("tx1", "rx2"): [-70], ("tx2", "rx3"): [-80]}
    assert not source.notes.warnings


@pytest.mark.parametrize(("name", "step"), [("systime", 10**9), ("arrival_time_ms", 10**6), ("myTimestamp", 10**9)])
def test_other_clocks(tmp_path, name, step):
    assert [time for time, _ in read(tmp_path, f"{name},from,to,rssi\n{ROWS}").samples()] == [0, step]


def test_a_last_resort_gives_way_to_a_better_column(tmp_path):
    content = "ts,from,to,rssiMean,chan,systime,snr,freq\n0,a,b,-70,1,5,9,868\n1,a,b,-71,1,5,8,869\n"
    source = read(tmp_path, content)
    assert (decibels(source), source.tones) == (RIGHT, 1)


@pytest.mark.parametrize(
    ("low", "high"), [("11", "26"), ("868.1", '"868,3"'), ("2.412e9", "5180000000"), ("915 MHz", "2.4 GHz")]
)
def test_frequencies_are_tones_in_rising_order(tmp_path, low, high):
    source = read(tmp_path, f"time,src,dst,Frequency,rssi\n0,a,b,{high},-20\n0,a,b,{low},-10\n")
    assert by_link(source) == {("a", "b"): [[0.1, 0.01]]} and source.recorded.channels


def test_one_frequency_holds_on_any_number_of_tones(tmp_path):
    assert by_link(opened(saved(tmp_path, "from,to,freq,rssi\na,b,868,-10\n"), tones=2)) == {("a", "b"): [[0.1, 0.1]]}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,from,to,SNR (dB)\n0,a,b,30\n1,a,b,29\n", {}),
        ("time,a->b (snr)\n0,20\n1,19\n", {"noise_dbm": "-90"}),
        ("time,from,to,rssi\n0,a,b,25\n1,a,b,24\n2,a,b,255\n", {"noise_dbm": "-95 dBm"}),
    ],
    ids=["long", "wide", "rssi"],
)
def test_values_above_the_noise(tmp_path, content, options):
    assert decibels(read(tmp_path, content, **options)) == RIGHT


def test_values_that_are_not_above_the_noise_give_a_warning(tmp_path):
    assert warned(read(tmp_path, "time,from,to,rssi\n" + ROWS, noise_dbm="-95"), "look like powers in dBm")
    assert warned(read(tmp_path, "from,to,snr\na,b,350\n"), "look like linear ratios")
    with pytest.raises(InputError, match="from -200 to 0"):
        read(tmp_path, "from,to,snr\na,b,3\n", noise_dbm="95")


def test_a_scenario_that_would_change_the_snrs_gives_a_warning(tmp_path):
    path, scenario = saved(tmp_path, "from,to,snr\na,b,3\n"), network({("a", "b"): None})
    assert warned(opened(path, scenario), "SNRs are 70 dB lower than recorded")
    assert not opened(path, scenario, {"noise_dbm": "0"}, tx_dbm=30).notes.warnings


@pytest.mark.parametrize("name", ["sentMs", "t0 [ms]", "timems"])
def test_a_chosen_time_keeps_the_unit_in_its_name(tmp_path, name):
    source = read(tmp_path, f"{name},from,to,rssi\n{ROWS}", columns=f"time={name}")
    assert [time for time, _ in source.samples()] == [0, 10**6]


def test_a_damaged_first_row_is_not_taken_for_a_header(tmp_path):
    source = read(tmp_path, "0,b,a,ERR\n" + ROWS, columns="time=1,from=2,to=3,rssi=4")
    assert decibels(source) == RIGHT and warned(source, "looks like data")


def test_a_log_of_one_link(tmp_path):
    with pytest.raises(InputError, match=r"--link FROM,TO$"):
        read(tmp_path, "time,rssi\n0,-70\n1,-71\n")
    assert decibels(read(tmp_path, "time,rssi\n0,-70\n1,-71\n", link="a,b")) == RIGHT
    assert decibels(read(tmp_path, "RSSI\n-70\n-71\n", link="a->b")) == RIGHT
    assert decibels(read(tmp_path, "-70\n-71\n", link="a,b", columns="rssi=1")) == RIGHT
    gateway = "time,sender,rssi\n0,a,-70\n1,a,-71\n"
    assert decibels(read(tmp_path, gateway, link="*,b")) == RIGHT
    with pytest.raises(InputError, match=r"write \* for it"):
        read(tmp_path, gateway, link="a,b")


def test_a_long_table_with_no_time_is_one_slot(tmp_path):
    source = read(tmp_path, "Gain from node to node over time\nfrom,to,gain_db\na,b,-70\nb,a,-71\n")
    assert (decibels(source), source.notes.warnings) == ({("a", "b"): [-70], ("b", "a"): [-71]}, [])
    assert warned(read(tmp_path, "when,from,to,rssi\n" + ROWS), "--columns time=NAME")
    with pytest.raises(InputError, match="did you mean 'time'"):
        read(tmp_path, "tiem,from,to,rssi\n" + ROWS)


@pytest.mark.parametrize(
    "content",
    [
        "slot,from,to,rssi\n0,a,b,-70\n1,a,b,127\n2,a,b,255 dBm\n3,a,b,-72\n",
        "slot,a->b (dBm)\n0,-70\n1,127\n2,65535\n3,-72\n",
    ],
    ids=["long", "wide"],
)
def test_a_mark_for_no_reading_is_skipped_and_counted(tmp_path, content):
    source = read(tmp_path, content)
    assert decibels(source) == {("a", "b"): [-70, -70, -70, -72]}
    assert [warning[-26:] for warning in source.notes.warnings] == ["(2 times, first at line 3)"]


def test_what_is_impossible_depends_on_the_transmit_power(tmp_path):
    path = saved(tmp_path, K7.replace("-70", "5"))
    assert (opened(path).links, len(opened(path, tx_dbm=20).links)) == ((("1", "2"),), 2)
    with pytest.raises(InputError, match="no measurements; an RSSI above the transmit power"):
        read(tmp_path, "from,to,rssi\na,b,70\n")
    assert warned(read(tmp_path, "from,to,rssi\na,b,0\n"), "may stand for no reading")
    assert warned(read(tmp_path, "from,to,gain_db\na,b,-70\nb,a,127\n"), "127 dB was read as written")


@pytest.mark.parametrize(
    "content",
    ["slot,from,to,rssi\n0,caf\u00e9,b,-70\n1,cafe\u0301,b,-71\n", "cafe\u0301->b (dB)\n-70\n-71\n"],
    ids=["long", "wide"],
)
def test_accents_are_one_name_however_they_are_spelt(tmp_path, content):
    assert decibels(read(tmp_path, content)) == {("caf\u00e9", "b"): [-70, -71]}


def test_names_that_differ_only_in_case_are_kept_with_a_warning(tmp_path):
    source = read(tmp_path, "from,to,rssi\nGw,b,-70\ngw,b,-71\n")
    assert len(source.links) == 2 and warned(source, "'Gw' and 'gw' differ only in letter case")
    assert "'Gw' and 'gw' differ only in letter case" in network({("Gw", "gw"): None}).warnings()[0]


def test_a_scenario_remembers_how_to_read_and_a_flag_overrides_it(tmp_path):
    remembered = {"tx_dbm": 20, "columns": "time=when,from=who,to=whom,rssi=level", "mac": "unused"}
    scenario = network({("a", "b"): 1e-9}, tones=1, trace=remembered)
    path = saved(tmp_path, "when,who,whom,level\n" + ROWS)
    for source in opened(path, scenario), opened(saved(tmp_path, "time,from,to,rssi\n" + ROWS, "other"), scenario):
        assert (decibels(source), source.notes.warnings) == ({("a", "b"): [-90, -91]}, [])
    source = opened(path, scenario, tx_dbm=0)
    assert decibels(source) == RIGHT and warned(source, "dB above the scenario's mean_gain; check --tx-dbm")


def test_a_link_that_is_seldom_heard_is_not_far_from_its_mean(tmp_path):
    path = saved(tmp_path, "slot,from,to,tone,gain\n0,a,b,15,0\n90,a,b,0,1e-6\n99,a,b,0,1e-6\n")
    source = opened(path)
    for mean in (1e-6, np.mean(by_link(source)["a", "b"])):
        assert not opened(path, network({("a", "b"): mean}, tones=16)).notes.warnings
    assert warned(opened(path, network({("a", "b"): 1e-4}, tones=16)), "about 20 dB below")
