"""Node ids as NumPy and other programs spell them."""

import unicodedata

import msgpack
import numpy as np
import pytest

from fadecast.adapters.api import Control, Controller, Sender
from fadecast.controller.model import ids
from fadecast.controller.network.reading import parse_scenario
from tests.adapters.stand_ins import RADIO
from tools.daemons import threaded, until

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "café") for form in ("NFC", "NFD"))
GAINS = [[9.0, 9.0]]


def network(a, b):
    sessions = [{"id": "s", "source": a, "sinks": [b], "rate_max": 5.0}]
    return {"radio": RADIO, "nodes": [{"id": a}, {"id": b}], "links": [{"between": [a, b]}], "sessions": sessions}


@pytest.mark.parametrize(
    ("nodes", "links"),
    [
        (("1", "2"), np.loadtxt(["1 2"], ndmin=2)),
        (("1", "2"), np.array([[1, 2]])),
        (("1", "2"), [("1.0", "2.000000000000000000e+00")]),
        (np.array([1, 2]), [(np.float32(1), b"2")]),
        (("1.0", "2.0"), [(1.0, "2.0")]),
        ((COMPOSED, "b"), [(DECOMPOSED, "b")]),
        ((DECOMPOSED, "b"), [(DECOMPOSED, "b")]),
    ],
)
def test_each_spelling_finds_its_node(nodes, links, caplog):
    controller = Controller(network(*nodes), window=np.int64(5))
    assert any(controller.step(links, GAINS).transmissions for _ in range(300))
    assert not caplog.text


def test_names_that_differ_are_not_merged():
    assert ids.matched((("1.0", "1"), ("1.5", "01")), ["1", "1.0"]) == (("1.0", "1"), ("1.5", "01"))
    assert ids.matched((("1.0", "1"),), ["1"]) == (("1.0", "1"),)


def test_the_daemon_reads_them_alike_and_warns_when_it_knows_none(caplog):
    with threaded(parse_scenario(network("1", COMPOSED))) as daemon:
        with Sender(daemon.channels) as sender:
            sender.send([(np.float64(1), DECOMPOSED)], GAINS, np.int64(3))
        assert daemon.status(seq=1)["unknown_links"] == 0
        daemon.push(msgpack.packb([[DECOMPOSED, 1.0]]), msgpack.packb({"slot": 4, "gains": GAINS}))
        assert daemon.status(seq=2)["unknown_links"] == 0
        daemon.feed([("7", "8")], [GAINS])
        until(lambda: "none of the source's 1 links" in caplog.text)
        added = {"nodes": [{"id": np.int32(7), "position": np.zeros(2)}], "links": [{"between": np.array([7.0, 1.0])}]}
        assert Control(daemon.control).change(add=added, at_slot=np.int64(9))["at_slot"] == 9


def test_the_controller_warns_once_when_it_knows_no_link(caplog):
    controller = Controller(network("a", "b"))
    for _ in range(3):
        controller.step([(1, 2)], GAINS)
    assert caplog.text.count("none of the source's 1 links is in the scenario") == 1
    controller.change(add={"nodes": [{"id": np.int64(1)}, {"id": np.float64(2)}]}, at_slot=np.int64(0))
    controller.step([(1, 2)], GAINS)
    assert [node["id"] for node in controller.scenario["nodes"]] == ["a", "b", "1", "2"]
