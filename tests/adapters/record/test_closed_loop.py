"""A run with feedback, modes, offers and held links, recorded and replayed."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest

from fadecast import Sender
from fadecast.adapters.bridges.flat import Flattener
from fadecast.adapters.client.stream import Message
from fadecast.adapters.compare.trials import Plan
from fadecast.adapters.experiment import replay
from fadecast.adapters.experiment.recipe import recipes
from fadecast.adapters.experiment.runner import Experiment, Span
from fadecast.adapters.record.formats import CsvTables, Replay
from fadecast.adapters.report.study import study
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, paper8_with
from tests.small import invoke
from tools.daemons import threaded

SCENARIO = paper8_with(feedback=True, offered=True, unlisted="hold", modes="lte")
SLOTS = 150


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, random, reports, slots = tmp_path_factory.mktemp("run"), np.random.default_rng(0), [], []
    with threaded(SCENARIO) as daemon, Sender(daemon.channels) as sender:
        subscriber = daemon.subscribe(*DECISIONS, "channel")
        for t, row in enumerate(GAINS[:SLOTS]):
            sender.send(LINKS[t % 2 :: 2], row[t % 2 :: 2], age=t % 3, reports=reports, offered={"s1": t % 5 / 10})
            slots.append({topic: subscriber.next(topic) for topic in (*DECISIONS, "channel")})
            reports = [
                {"seq": t, "from": tx["from"], "to": to, "ok": random.random(2) < 0.8}
                for tx in slots[-1]["power"]["transmissions"]
                for to in tx["to"]
            ]
        status = daemon.status()
    for form in (Replay(folder), CsvTables(folder / "run.csv")):
        for path, data in [*form.topology(subscriber.greeting), *(piece for s in slots for piece in form.slot(s))]:
            with path.open("ab") as file:
                file.write(data)
    decided = [slot["rate"] | slot["power"] | slot["coding"] for slot in slots]
    return SimpleNamespace(folder=folder, slots=slots, decided=decided, greeting=subscriber.greeting, status=status)


def test_feeding_it_gives_the_same_decisions(run):
    with threaded(run.folder / "scenario.toml") as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        invoke("feed", run.folder / "channels.gains", "--to", daemon.channels, "--control", daemon.control)
        assert subscriber.slots(SLOTS) == run.decided


def test_so_does_simulating_it_and_only_what_was_reported_counts(run, tmp_path):
    files = run.folder / "scenario.toml", run.folder / "channels.gains"
    summary = json.loads(invoke("simulate", *files, "--out", tmp_path / "out", "--average-from", 20, "--json"))
    assert [*map(json.loads, (tmp_path / "out").read_text().splitlines())] == run.decided
    assert "what the recording reports" in summary["basis"]
    source = SourceRequest(str(files[1])).open()
    (replayed,) = replay.Replay(Engine(SCENARIO), source.messages).run(SLOTS)
    told = [report for slot in run.slots for report in slot["channel"].get("reports", ())]
    rates = {(slot["seq"], tx["from"]): np.array(tx["rates"]) for slot in run.decided for tx in slot["transmissions"]}
    assert replayed.received.sum() == sum(np.count_nonzero(rates[r["seq"], r["from"]] * r["ok"]) for r in told) > 0


def test_as_a_plain_trace_its_gains_hold(run, caplog):
    source = SourceRequest(str(run.folder / "channels.gains"), start="1").open()
    held = dict(zip(source.links, next(iter(source)).tolist(), strict=True))
    assert [held[link] for link in LINKS[:2]] == [GAINS[0, 0].tolist(), GAINS[1, 1].tolist()]
    assert source.messages is None and "only its gains are used" in caplog.text


def test_the_tables_have_rates_and_modes(run):
    rows = list(csv.DictReader((run.folder / "run.power.csv").open()))
    sent = [tx for slot in run.decided for tx in slot["transmissions"]]
    assert [(float(row["rate_1"]), int(row["mode_0"])) for row in rows] == [
        (tx["rates"][1], tx["modes"][0]) for tx in sent
    ]


def test_so_has_the_flat_bridge_and_the_loss_too(run):
    slot = next(slot for slot in run.slots if slot["power"]["transmissions"])
    messages = [("topology", run.greeting), *((topic, slot[topic]) for topic in DECISIONS), ("stats", run.status)]
    flattener = Flattener(1)
    flat = {topic: body for message in messages for topic, body in flattener.maps(Message(*message))}
    tx, link = slot["power"]["transmissions"][0], run.status["by_link"][0]
    assert [[flat[b"slot"][f"{key}/{tx['from']}/{f}"] for f in (0, 1)] for key in ("rates", "modes")] == [
        tx["rates"],
        tx["modes"],
    ]
    assert flat[b"stats"][f"loss/{link['from']}/{link['to']}"] == link["loss"]


def test_simulate_sweep_compare_and_report_agree_on_it(run, tmp_path, hasty, in_process):
    files = run.folder / "scenario.toml", run.folder / "channels.gains"
    flags = *files, "--policy", "algorithm1", "--average-from", 20
    delivered = json.loads(invoke("simulate", *flags, "--json"))["delivered"]
    assert min(delivered.values()) > 0

    invoke("sweep", *flags, "--jobs", 1, "--out", tmp_path / "sweep.csv")
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert json.loads(row["rates"]) == delivered

    scenario, request = load_scenario(files[0]), SourceRequest(str(files[1]))
    experiment, span = Experiment(scenario, request.open(scenario)), Span.of(scenario, SLOTS, 20)
    trial, _ = Plan(recipes(experiment, request, SLOTS, [0]), [Options()], span).jobs
    assert trial().delivered == pytest.approx(delivered, rel=0.02)
    assert experiment.samples(span).scenario.sessions[0].rate_max == pytest.approx(0.2)

    assert study(experiment, Options(), [], 20).summary.delivered == pytest.approx(delivered)
