"""`demo` and `watch`."""

import io
import json
import re
import signal
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest
import zmq
from rich.console import Console

from fadecast.adapters.client import Subscriber
from fadecast.adapters.client.stream import Message
from fadecast.adapters.demo import show
from fadecast.adapters.monitor.board import Board
from fadecast.adapters.monitor.terminal import screen
from fadecast.controller.policies.options import Options
from tools.command import fadecast
from tools.daemons import PATIENCE, serving
from tools.running import running


def line_with(tool, pattern):
    while not (match := re.search(pattern, tool.line())):
        pass
    return match[0]


def test_the_demo_ends_by_itself_and_shows_delivered_rates_and_powers():
    done = fadecast("demo", "--slots", 3000)
    assert "the decisions for 3,000 slots" in done.stdout
    delivered = re.findall(r"^s[12] .*> \d, \d +\S+ +(\S+)", done.stdout, re.MULTILINE)
    assert [0.05 < float(rate) < 0.4 for rate in delivered] == [True, True]
    assert len(re.findall(r"^\d +0\.\d+ ", done.stdout, re.MULTILINE)) == 8
    assert not done.stderr


def test_with_the_dashboard_a_link_fails_and_comes_back(monkeypatch, capsys):
    monkeypatch.setattr(show, "SPELL_SLOTS", 100)
    show.run(Options(), slots=250, seed=0, port=0)
    assert re.findall(r"slot +(\d+): .* link 2-4 (.*)", capsys.readouterr().out) == [
        ("100", "fails"),
        ("200", "comes back"),
    ]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_the_live_demo_serves_its_page_and_takes_its_daemon_with_it(number, status):
    with running("demo", "--dashboard") as demo, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        publish, url = line_with(demo, r"tcp://[\d.]+:\d+"), line_with(demo, r"http://\S+")
        with Subscriber(publish) as subscriber:
            next(subscriber)
        with build_opener(ProxyHandler({})).open(f"{url}page/network") as answer:
            assert len(json.load(answer)["nodes"]) == 8
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as events:
            events.rcvtimeo, socket.linger = PATIENCE * 1000, 0
            socket.connect(publish)
            events.recv_multipart()
            assert demo.stop(number) == status
            events.recv_multipart()  # The daemon's socket has closed.


def test_watch_follows_a_daemon_and_keeps_ids_from_steering_the_terminal():
    odd = "[bold]\x1b[2J"
    with serving() as daemon, running("watch", "--from", daemon.publish) as watch:
        assert "no source has sent a slot" in line_with(watch, "^idle.*")
        daemon.request("topology", add={"sessions": [{"id": odd, "source": "1", "sinks": ["2"], "rate_max": 1}]})
        daemon.feed([("1", "2")], [[[0.004, 0.007]]] * 50)
        assert "[bold]\\x1b[2J " in line_with(watch, ".* 50 slots.*")
        board = Board(SimpleNamespace(up=True))
        board.take(Message("topology", daemon.subscribe().greeting))
        board.take(Message("stats", daemon.status()))
        daemon.stop()
        assert "has gone" in line_with(watch, "^quiet.*")
        assert watch.stop(signal.SIGINT) == 0
    Console(file=(shown := io.StringIO()), width=100).print(screen(board))
    assert re.search(r"^\[bold\]\\x1b\[2J +1 > 2 ", shown.getvalue(), re.MULTILINE)


def test_with_feedback_it_shows_loss_and_margin(capsys):
    show.run(Options(), slots=300, seed=0, port=None, feedback=True)
    assert re.search(r"(?s)follow the radios' reports.* loss +margin.* \d+% +-?\d+\.\d dB", capsys.readouterr().out)
