import pytest

from fadecast.controller.basics.errors import InputError
from tests.support import shared
from tests.traces import EEL, by_link, decibels, network, opened, saved, warned

GAINS = {
    ("1", "2"): [[1e-6], [1e-9]],
    ("1", "3"): [[1e-7], [1e-7]],
    ("2", "1"): [[1e-6], [1e-9]],
    ("3", "1"): [[1e-8], [1e-8]],
}


@pytest.mark.parametrize(
    "content",
    [
        EEL,
        EEL.upper().encode("utf-16"),
        "Our field test\n\n# two steps\n" + EEL.replace(" ", "\t").replace("\n", " # note\r\n"),
        "".join(EEL.splitlines(keepends=True)[::-1]),
        "0 nem:2 pathloss nem:1,5\n" + EEL + "9 nem:1 antennaprofile 1,0,90\n",
    ],
    ids=["clean", "capitals", "comments", "out of order", "later wins"],
)
def test_an_entry_sets_both_directions(tmp_path, content):
    assert by_link(opened(saved(tmp_path, content))) == GAINS


def test_tones_come_from_the_flag_or_else_the_scenario(tmp_path):
    path = saved(tmp_path, EEL)
    assert by_link(opened(path, network({("1", "2"): None}, tones=3)))["3", "1"] == [[1e-8] * 3] * 2
    assert opened(path, tones=5).tones == 5


@pytest.mark.parametrize(
    "cut", ["3", "3 nem:1", "3 nem:1 path", "3 nem:1 pathloss nem:2,50 ne", "3 nem:1 pathloss nem:2,"]
)
def test_a_cut_line_is_left_out_with_a_warning(tmp_path, cut):
    source = opened(saved(tmp_path, EEL + cut))
    assert by_link(source) == GAINS
    assert source.notes.warnings


@pytest.mark.parametrize("entry", ["nem:2", "nem:2,loud", "nem:2,1,2,3", "node2,60", "nem:2,nan"])
def test_a_wrong_entry_is_refused(tmp_path, entry):
    with pytest.raises(InputError, match="line 4: "):
        opened(saved(tmp_path, f"{EEL}3 nem:1 pathloss {entry}\n"))


def test_the_mobile_tutorial_keeps_its_losses_of_zero():
    source = opened(shared("traces/eel/mobile10.eel"))
    first = dict(zip(source.links, next(iter(source))[:, 0], strict=True))
    assert (source.slots, first["1", "2"], first["1", "3"]) == (900, 1, pytest.approx(10**-6.92))
    assert warned(source, "0 dB was read as written")


@pytest.mark.parametrize("last", ["1 nem:1 pa", "1 nem:1 locati"])
def test_a_cut_inside_a_keyword_is_noticed(tmp_path, last):
    assert warned(opened(saved(tmp_path, f"0 nem:1 pathloss nem:2,90\n{last}")), "cut off")


def test_events_at_minus_infinity_are_the_initial_conditions(tmp_path):
    initial = "-Inf nem:1 pathloss nem:2,90 nem:3,60\n-Inf nem:1 location gps 1,2,3\n"
    path = saved(tmp_path, initial + "5 nem:1 pathloss nem:2,80\n7 nem:1 pathloss nem:2,70\n")
    assert decibels(opened(path))["1", "2"] == [-90, -80, -70]
    assert [time / 1e9 for time, _ in opened(path).samples()] == [0, 0.001, 2.001]
    resampled = decibels(opened(path, slot_seconds=1))
    assert (resampled["1", "2"], resampled["1", "3"]) == ([-80, -80, -70], [-60] * 3)
    assert decibels(opened(path, start="2"))["1", "2"] == [-70]
    assert decibels(opened(saved(tmp_path, initial), slot_seconds=1))["1", "2"] == [-90]
