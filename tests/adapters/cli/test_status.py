"""What `ctl status`, `watch` and the metrics say of a closed loop in real units."""

import io
import re
from types import SimpleNamespace

import pytest
from rich.console import Console

from fadecast import Sender, Subscriber
from fadecast.adapters.client.stream import Message
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.remote import RemoteDecider
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.adapters.monitor.board import Board
from fadecast.adapters.monitor.terminal import one_line, screen
from fadecast.adapters.monitor.wording import basis, shortfalls
from tests.controller.daemon.streams import GAINS, LINKS, paper8_with
from tests.small import invoke
from tools.daemons import threaded


@pytest.fixture(scope="module")
def run():
    scenario = paper8_with(feedback=True, offered=True, tone_hz=20e6, slot_seconds=0.002)
    with threaded(scenario) as daemon, Sender(daemon.channels) as sender, Subscriber(daemon.publish) as subscriber:
        radios = ClosedLoop(RemoteDecider(sender, subscriber), ThresholdMedium(LINKS), 1, 1.0, 0)
        for row in GAINS[:300]:
            radios.play(row)
        daemon.feed(LINKS, GAINS[:1], 300, offered={"s1": 301})
        status, board = daemon.status(seq=301), Board(SimpleNamespace(up=True))
        board.take(Message("topology", daemon.subscribe().greeting))
        board.take(Message("stats", status))
        return SimpleNamespace(status=status, board=board, text=invoke("ctl", "--to", daemon.control, "status"))


def test_people_read_real_units_and_programs_plain_numbers(run):
    status = run.status
    assert (status["offered"], status["slot_seconds"]) == ({"s1": 1.0}, 0.002)
    assert "s1: offered 20 Mbit/s, waiting " in run.text and "follow the radios' reports" in run.text
    assert float(re.search(r"s2: .* delivered (\S+) Mbit/s", run.text)[1]) == pytest.approx(
        20 * status["delivered"]["s2"], 0.01
    )
    assert float(re.search(r"delay (\S+) ms", run.text)[1].replace(",", "")) == pytest.approx(
        2 * status["delay"]["s2"], 0.01
    )
    assert re.search(r"link +\d > \d: loss \d+\.\d%, margin -?\d+\.\d dB", run.text)


def test_watch_shows_them_too(run):
    Console(file=(shown := io.StringIO()), width=100).print(screen(run.board))
    assert re.search(r"s1 +1 > 4, 6 +20\.0 .*\ns2 .* ms", shown.getvalue())
    assert re.search(r"\d > \d +\d+% +-?\d+\.\d dB", shown.getvalue())
    assert "Mbit/s, as reported" in one_line(run.board)


def test_the_metrics_have_each_link(run):
    text = pytest.importorskip("fadecast.adapters.dashboard.metrics").exposition(run.board).decode()
    for link in run.status["by_link"]:
        assert f'link_margin_db{{from="{link["from"]}",to="{link["to"]}"}} {link["margin_db"]}' in text
    assert "fadecast_feedback 1.0" in text and 'session_offered_rate{session="s1"} 1.0' in text


def test_unmet_limits_are_named(run):
    stats = run.status | {"delay_max": {"s2": 10}, "unmet_delay": ["s2"], "unmet_minimum": ["s1"], "feedback": False}
    assert list(shortfalls(stats)) == ["s1 gets less than its rate_min", "s2 does not meet its delay_max of 20 ms"]
    assert re.search("are a model.* algorithm1 honours delay_max only as far as its steps allow", basis(stats))
