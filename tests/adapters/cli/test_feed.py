"""What `feed` learns from the control socket."""

import signal

import numpy as np
import pytest
from click.testing import CliRunner

from fadecast.adapters.cli import bridge
from fadecast.adapters.cli.feed import command
from fadecast.adapters.client import acceptance
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS, LINKS, PAPER8, paper8_with
from tests.small import saved
from tools.command import ROOT
from tools.daemons import threaded


@pytest.fixture
def daemon(monkeypatch):
    """Its endpoints stand in for the default ones."""
    with threaded() as clients:
        monkeypatch.setattr(wire, "CHANNELS", clients.channels)
        monkeypatch.setattr(wire, "CONTROL", clients.control)
        yield clients


def feed(daemon, *flags, source=("rayleigh", "--scenario", "paper8")):
    result = CliRunner().invoke(
        command, [*map(str, (*source, *flags)), "--to", daemon.channels], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output


def refuse(*_):
    raise InputError("no reason")


def test_earlier_refusals_are_not_held_against_a_source(daemon, caplog):
    for _ in range(30):
        daemon.push(b"junk")
    daemon.status(rejected=30)
    caplog.clear()
    feed(daemon, "--slots", 10)
    assert not [record for record in caplog.records if record.name == acceptance.__name__]
    daemon.status(seq=10)


def test_the_wrong_number_of_tones_is_named(daemon, tmp_path):
    (trace := tmp_path / "one.csv").write_text("slot,from,to,tone,gain\n0,1,2,0,0.5\n")
    with pytest.raises(InputError, match=r"1 tone\(s\), but the daemon's scenario has 2"):
        feed(daemon, source=[trace])


def test_the_bridge_asks_too(daemon, tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    paper8 = (ROOT / "controller/scenarios/paper8.toml").read_text()
    (other := tmp_path / "other.toml").write_text(paper8.replace("tones = 2", "tones = 3"))
    arguments = ["gains", str(other), "--from", f"ipc://{tmp_path}/none", "--to", daemon.channels]
    with pytest.raises(InputError, match=r"3 tone\(s\), but the daemon's scenario has 2"):
        CliRunner().invoke(bridge.command, arguments, catch_exceptions=False)


@pytest.mark.parametrize("length", [("--slots", 3), ("--rate", 500)])
def test_it_fails_with_the_cause_if_all_is_refused_even_when_endless(daemon, monkeypatch, length):
    monkeypatch.setattr(wire, "decode_slot", refuse)
    with pytest.raises(InputError, match="refuses every slot: 'no reason'"):
        feed(daemon, *length, "--control", daemon.control)


def test_only_a_control_socket_that_was_named_has_to_answer(daemon, monkeypatch, tmp_path_factory):
    nowhere = f"ipc://{tmp_path_factory.mktemp('s')}/none"
    monkeypatch.setattr(wire, "CONTROL", nowhere)
    monkeypatch.setattr(acceptance, "_GLANCE_SECONDS", 0.01)
    monkeypatch.setattr(acceptance, "_PATIENCE_SECONDS", 0.01)
    feed(daemon, "--slots", 3)
    with pytest.raises(TimeoutError, match=f"cannot tell .* nothing answers at {nowhere}"):
        feed(daemon, "--slots", 3, "--control", nowhere)
    daemon.status(seq=6)


def test_without_a_scenario_the_daemons_choices_apply(tmp_path):
    (trace := tmp_path / "rssi.csv").write_text("time,from,to,rssi\n0,1,2,-10\n")
    with threaded(parse_scenario(PAPER8.as_map() | {"trace": {"tx_dbm": 20}})) as daemon:
        subscriber = daemon.subscribe("channel")
        feed(daemon, "--control", daemon.control, source=[trace])
        assert np.frombuffer(subscriber.next("channel")["gains"]).tolist() == pytest.approx([1e-3, 1e-3])
        feed(daemon, "--control", daemon.control, "--slots", 2, source=["rayleigh"])
        assert len(subscriber.next("channel")["links"]) == len(LINKS)


@pytest.mark.parametrize("radio", [{}, {"interference": "sinr", "modes": "lte"}])
def test_it_plays_the_radios_as_simulate_does(radio):
    scenario = paper8_with(feedback=True, **radio)
    with threaded(scenario) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        feed(daemon, "--control", daemon.control, "--slots", 200, "--age", 2, "--error-db", 1, source=["rayleigh"])
        seen = subscriber.slots(200)
    source = SourceRequest("rayleigh", slots=200).open(scenario)
    (block,) = ClosedLoop(Engine(scenario), ThresholdMedium(source.links), 2, 1.0).run(np.array(list(source)))
    assert seen == [block.merged(t) for t in range(200)]


def test_it_says_what_it_does_not_send(daemon, tmp_path, caplog):
    with pytest.raises(InputError, match="need feedback = true"):
        feed(daemon, "--age", 1)
    with threaded(scenario := paper8_with(feedback=True, offered=True)) as other:
        feed(other, "--slots", 1, source=["rayleigh", "--scenario", saved(scenario, tmp_path)])
    assert "no reports are sent" in caplog.text and "admit nothing: ['s1']" in caplog.text
