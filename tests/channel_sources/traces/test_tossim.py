import pytest

from fadecast.controller.basics.errors import InputError
from tests.traces import TOSSIM, decibels, opened, saved, warned

GAINS = {("0", "1"): [-80.5], ("1", "0"): [-82]}


@pytest.mark.parametrize(
    "content",
    [
        TOSSIM,
        TOSSIM.upper().encode("utf-16"),
        "Gain map of hall 3\n% two motes\n" + TOSSIM.replace("\t", " "),
        TOSSIM.replace("\t", ","),
        TOSSIM.replace("\t", ";").replace(".", ","),
    ],
    ids=["clean", "capitals", "title", "commas", "decimal commas"],
)
def test_a_topology_is_one_slot_with_each_nodes_noise(tmp_path, content):
    source = opened(saved(tmp_path, content))
    assert (decibels(source), source.recorded.noise_dbm) == (GAINS, {"0": -104, "1": -106})


@pytest.mark.parametrize("line", ["gain 0 2", "gain 0 2 loud", "gain 0 2 -70 3", "noise 2", "noise 2 98 4"])
def test_a_wrong_line_is_refused(tmp_path, line):
    with pytest.raises(InputError, match="line 5: "):
        opened(saved(tmp_path, f"{TOSSIM}{line}\n"))


def test_a_cut_line_is_left_out_with_a_warning(tmp_path):
    source = opened(saved(tmp_path, TOSSIM + "gain 0 2 -"))
    assert decibels(source) == GAINS and warned(source, "cut off")
