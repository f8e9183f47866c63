"""The daemon as a process: against `simulate`, on a real trace, and under signals and kills."""

import json
import re
import signal
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq

from fadecast.controller.daemon import state_file
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, decided
from tests.support import shared
from tools.command import FADECAST, ROOT, fadecast
from tools.daemons import serving, until

EVENTS = """
[[events]]
at_slot = 100
remove = { links = [["2", "4"]] }

[[events]]
at_slot = 400
add = { nodes = [{ id = "9" }], links = [{ between = ["9", "1"] }, { between = ["2", "4"] }] }
"""


@pytest.fixture
def eventful(tmp_path):
    (path := tmp_path / "eventful.toml").write_text((ROOT / "controller/scenarios/paper8.toml").read_text() + EVENTS)
    return path


def plain_client(endpoints, links, gains):
    """Follows docs/wire.md, and uses nothing of the project's."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as source, context.socket(zmq.SUB) as decisions:
        source.connect(endpoints["channels"])
        decisions.connect(endpoints["publish"])
        for topic in ("rate", "power", "coding", "topology"):
            decisions.subscribe(topic)
        while decisions.recv_multipart()[0] != b"topology":
            pass
        slots = {}
        for slot, row in enumerate(gains):
            form = row.tolist() if slot % 2 else row.astype("<f8").tobytes()
            source.send_multipart([msgpack.packb(links), msgpack.packb({"slot": slot, "gains": form})])
            while "send" not in slots.get(slot, {}):
                topic, body = decisions.recv_multipart()
                if topic != b"topology":
                    message = msgpack.unpackb(body)
                    slots.setdefault(message["seq"], {}).update(message)
        return list(slots.values())


def test_a_plain_client_gets_what_simulate_writes(eventful, tmp_path):
    trace, out = tmp_path / "gains.npz", tmp_path / "decisions.jsonl"
    np.savez(trace, gains=GAINS[:600], links=np.array(LINKS))
    fadecast("simulate", eventful, trace, "--out", out, "--prices", 50)
    with serving(eventful, "--prices", 50) as daemon:
        slots = plain_client(daemon.endpoints, LINKS, GAINS[:600])

        example = re.search(r"```python\n(.*?)```", (ROOT / "docs/wire.md").read_text(), re.DOTALL)[1]
        example = example.replace("tcp://127.0.0.1:5760", daemon.channels)
        example = example.replace("tcp://127.0.0.1:5761", daemon.publish)
        printed = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True, timeout=60).stdout
    assert slots == [json.loads(line) for line in out.read_text().splitlines()]
    assert (slots[-1]["epoch"], "prices" in slots[550]) == (2, True)
    assert [line.split()[0] for line in printed.splitlines()] == list(DECISIONS)


@pytest.mark.long
def test_the_grenoble_trace_reaches_a_subscriber_as_simulate_decides_it(tmp_path):
    scenario, trace = "grenoble10", shared("traces/k7/grenoble.k7.gz")
    with serving(scenario) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        with subprocess.Popen([*FADECAST, "feed", trace, "--slots", "5000", "--to", daemon.channels]) as feed:
            slots = subscriber.slots(5_000)
        assert feed.returncode == 0
        daemon.status(seq=5_000, rejected=0, skipped=0, gaps=0)
    fadecast("simulate", scenario, trace, "--slots", 5_000, "--out", out := tmp_path / "decisions.jsonl")
    assert slots == [json.loads(line) for line in out.read_text().splitlines()]


def test_after_a_kill_the_same_clients_get_the_same_decisions(eventful, tmp_path):
    state = tmp_path / "state"
    with serving(eventful, "--state", state, "--save-every", 1e6) as first:
        subscriber = first.subscribe(*DECISIONS)
        first.feed(LINKS, GAINS[:200])
        subscriber.slots(200)
        assert first.request("topology", remove={"nodes": [5]})["ok"]
        assert first.request("topology", at_slot=300, remove={"sessions": ["s2"]})["ok"]
        assert first.request("snapshot") == {"ok": True, "file": str(state), "seq": 200, "epoch": 2}
        first.feed(LINKS, GAINS[200:600], 200)
        unbroken = subscriber.slots(400)
        first.stop(signal.SIGKILL)

        with serving(eventful, "--state", state, endpoints=first.endpoints) as second:
            assert subscriber.next("topology")["seq"] == 200
            first.feed(LINKS, GAINS[200:600], 200)
            assert subscriber.slots(400) == unbroken
            assert unbroken[-1]["epoch"] == 4
            second.status(gaps=0, rewinds=0, dropped_changes=[])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_with_a_subscriber_stalled(number, tmp_path):
    flags = ["--lossless"] if number == signal.SIGINT else []
    with serving("paper8", "--state", tmp_path / "state", "--queue", 10, "--multipliers", *flags) as daemon:
        daemon.subscribe("iterates", rcvhwm=1, rcvbuf=4096)
        daemon.feed(LINKS, GAINS)
        seq = until(lambda: (s := daemon.request("status"))["seq"] * (s["seq"] == 2000 or s["waiting_for_subscribers"]))
        assert daemon.stop(number) == 0
        assert daemon.process.stdout.read() == ""
    assert state_file.read(tmp_path / "state").facts["seq"] >= seq


def test_live_decides_the_newest_sound_slot_and_counts_the_rest():
    with serving("paper8", "--live") as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        daemon.feed(LINKS, GAINS[:1])
        assert subscriber.slots(1) == decided(GAINS[:1])
        daemon.process.send_signal(signal.SIGSTOP)
        daemon.feed(LINKS, GAINS[1:500], 1)
        daemon.feed(LINKS, [-GAINS[0]], 500)
        daemon.process.send_signal(signal.SIGCONT)
        status = daemon.status(slot=499, rejected=1, gaps=0)
    assert status["seq"] + status["skipped"] == 500
    assert status["skipped"] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--live", "--lossless"], "choose one"),
        (["--slot-seconds", "nan"], "--slot-seconds is a positive number"),
        (["--control", "nowhere"], "'nowhere' is not an endpoint"),
    ],
)
def test_a_mistaken_flag_is_explained(flags, cause):
    assert (
        cause
        in fadecast("serve", "paper8", "--channels", "*", "--publish", "*", "--control", "*", *flags, status=2).stderr
    )
