"""`import fadecast`, the examples that document it, and the subscriber in JavaScript."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import islice

import numpy as np
import pytest

import fadecast as api
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from tests.adapters.stand_ins import TWO_NODES
from tests.support import program
from tools.command import ROOT
from tools.daemons import serving
from tools.running import examples, running

SOURCE = SourceRequest("rayleigh").open(load_scenario("paper8"))
GAINS = np.array(list(islice(SOURCE, 300)))


@pytest.fixture(scope="module")
def daemon():
    with serving() as served:
        yield served


def test_the_embedded_controller_decides_as_the_daemon_does(daemon):
    controller, subscriber = api.Controller("paper8"), daemon.subscribe("rate", "power", "coding")
    change = {"remove": {"links": [("6", "8")]}, "at_slot": 150}
    controller.change(**change)
    api.Control(daemon.control).change(**change)
    daemon.feed(SOURCE.links, GAINS)
    with pytest.raises(api.InputError, match="decibels"):
        controller.step(SOURCE.links, -GAINS[0])
    assert [controller.step(SOURCE.links, gains).as_map() for gains in GAINS] == subscriber.slots(len(GAINS))
    assert len(controller.scenario["links"]) == 11


def test_a_list_of_links_may_be_edited_in_place():
    controller, links = api.Controller(TWO_NODES, policy="learned"), [["a", "b"]]
    assert any(controller.step(links, [[9.0, 9.0]]).transmissions for _ in range(300))
    links[0].reverse()
    assert not any(controller.step(links, [[9.0, 9.0]]).transmissions for _ in range(300))


def test_the_javascript_subscriber_prints_the_same_decisions(daemon):
    script = [program("node"), ROOT / "docs" / "examples" / "subscriber.mjs"]
    plain = daemon.subscribe("rate", "power", "coding")
    with running(daemon.publish, len(GAINS), program=script) as node:
        plain.next("topology")
        daemon.feed(SOURCE.links, GAINS, first=2**40)
        assert [json.loads(line) for line in node.process.stdout] == plain.slots(len(GAINS))
        assert node.wait() == 0
        assert "the network has 8 nodes" in node.log


@pytest.mark.parametrize("example", examples("python.md", "python"), ids=range(5))
def test_each_example_in_the_docs_is_short_and_runs(daemon, example, capsys):
    assert len(example.splitlines()) < 10
    assert not re.search(r"(Subscriber|Sender|Control)\(\)", example), "it would connect to the default port"
    for port, endpoint in {5760: daemon.channels, 5761: daemon.publish, 5762: daemon.control}.items():
        example = example.replace(f'"tcp://127.0.0.1:{port}"', repr(endpoint))
    with ThreadPoolExecutor() as pool:
        done = pool.submit(exec, example, {})
        while "in decisions:" in example and wait([done], 0.05).not_done:
            daemon.feed(SOURCE.links, GAINS)
        done.result()
    assert capsys.readouterr().out


def test_every_public_name_is_documented_and_importing_them_leaves_the_compiler_alone():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert all(f"`{name}`" in manual and getattr(api, name).__doc__ for name in api.__all__)
    check = "import sys, fadecast; sys.exit(bool({'numba', 'scipy', 'pydantic'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", check], check=True, cwd=ROOT)
