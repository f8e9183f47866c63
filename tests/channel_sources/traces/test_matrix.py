import pytest

from fadecast.controller.basics.errors import InputError
from tests.traces import decibels, opened, saved, warned

MATRIX = "node,1,2,3\n1,,-60,-75\n2,-61,,\n3,-74,-67,\n"
RIGHT = {("1", "2"): [-60], ("1", "3"): [-75], ("2", "1"): [-61], ("3", "1"): [-74], ("3", "2"): [-67]}


@pytest.mark.parametrize(
    "content",
    [
        MATRIX,
        MATRIX.replace("node", ""),
        MATRIX.replace("node,", ""),
        "Hall, Monday\n\n" + MATRIX.replace(",", ";"),
        "node 1 2 3\n3 -74 -67 0\n1 x -60 -75\n2 -61 -inf NaN\n",
        "to\\from,1,2,3\n1,,-61,-74\n2,-60,,-67\n3,-75,,\n",
        MATRIX.replace("node", "path loss (dB)").replace("-", ""),
    ],
    ids=["plain", "blank corner", "no corner", "title", "diagonals", "turned", "losses"],
)
def test_a_matrix_as_it_is_saved(tmp_path, content):
    assert decibels(opened(saved(tmp_path, content))) == RIGHT


def test_a_unit_is_stated_or_owned_up_to(tmp_path):
    path = saved(tmp_path, MATRIX)
    assert warned(opened(path), "read as gains in dB") and not opened(path, options={"unit": "db"}).notes.warnings
    assert decibels(opened(path, tx_dbm=10))["1", "2"] == [-70]
    assert warned(opened(saved(tmp_path, MATRIX.replace("-60", "0"))), "leave the cell empty for no link")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MATRIX.replace("-", ""), "does not say what its values are"),
        ("0,-60,-75\n-60,0,-66\n-75,-66,0\n", "not a trace"),
        (",60,75\n60,,66\n75,66,\n", "not a trace"),
        (",u,v,w\na,-60,-61,-62\nb,-63,-64,-65\n", r"from\\to in its corner"),
        ("from\\to,a,a\nb,-60,-61\n", "two columns for one node"),
    ],
    ids=range(5),
)
def test_what_is_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        opened(saved(tmp_path, content))


@pytest.mark.parametrize("header", ["tx->rx,rx->tx", "slot,tx to rx,rx to tx"])
def test_a_column_for_each_link_is_no_matrix(tmp_path, header):
    row = "0," * header.startswith("slot") + "0.1,0.01"
    assert decibels(opened(saved(tmp_path, f"{header}\n{row}\n"))) == {("tx", "rx"): [-10], ("rx", "tx"): [-20]}


@pytest.mark.parametrize(("corner", "name"), [("from\\to", "Total"), ("node", "Summe")])
def test_a_row_that_may_be_no_node_gives_a_warning(tmp_path, corner, name):
    content = f"{corner},a,b\na,,-60\nb,-61,\n{name},-61,-60\n"
    assert warned(opened(saved(tmp_path, content)), f"check that these are nodes: '{name}'")
