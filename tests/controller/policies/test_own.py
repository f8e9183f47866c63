"""A policy of one's own: from a file or an entry point, through the engine, the commands and the daemon."""

import json
import textwrap

import numpy as np
import pytest
from click.testing import CliRunner

import fadecast
from fadecast.adapters.cli import fadecast as command
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import decided, efficiency, outcome, paper8, rayleigh, small
from tools.command import ROOT
from tools.daemons import threaded
from tools.judging import audited

EXAMPLE = ROOT / "docs" / "examples" / "max_weight.py"
FORK, LINKS, GAINS = small("ab ac", "a>bc"), (("a", "c"), ("a", "b")), np.full((2, 1), 3.0)
HYPERARC = {"from": "a", "to": ["c", "b"]}
DECISION = {
    "admit": {"a": 1.5},
    "transmissions": [HYPERARC | {"power": [1.0], "rate": 2.0}],
    "send": [HYPERARC | {"session": "a", "amount": 1.25}],
}


@pytest.fixture
def mine(tmp_path):
    """Writes a policy that runs these statements, from line 8 on, and then returns `decision`."""

    def write(statements="", methods="", base="object"):
        path = tmp_path / "Mine.py"
        path.write_text(
            f"import sys, fadecast, numpy as np\nclass Policy({base}):\n"
            "    def __init__(self, scenario):\n        self.calls, self.heard = 0, []\n"
            f"    def decide(self, links, gains):\n        self.calls += 1\n        decision = {DECISION}\n"
            f"{textwrap.indent(statements, ' ' * 8)}\n        return decision\n{textwrap.indent(methods, ' ' * 4)}"
        )
        return str(path)

    return write


def offered(scenario):
    table = scenario.as_map()
    return parse_scenario(table | {"sessions": [session | {"offered": True} for session in table["sessions"]]})


def test_the_example_is_near_the_optimum():
    assert efficiency(outcome(paper8(), *rayleigh(paper8(), 2_500), 1_000, policy=str(EXAMPLE)), -3.357) > 0.88


@pytest.mark.parametrize("radio", [{"interference": "sinr"}, {"feedback": True, "max_receivers": 1}], ids=str)
def test_the_example_follows_the_radio_and_the_topology(radio):
    cut = {"at_slot": 100, "remove": {"nodes": ["b", "d"]}}
    scenario = parse_scenario(small("ab bc ac cd", "a>cd", **radio).as_map() | {"events": [cut]})
    (links, gains), engine = rayleigh(scenario, 300), Engine(scenario, Options(policy=str(EXAMPLE)))
    run = (
        ClosedLoop(engine, ThresholdMedium(links), error_db=2.0).run(gains)
        if "feedback" in radio
        else engine.run(links, gains)
    )
    assert audited(scenario, links, gains, run, 150).delivered["a"] > 0.5


def test_a_decision_is_published_as_it_stands_whatever_is_done_to_the_gains(mine):
    policy = mine("assert gains[links.index(('a', 'b'))] == 3\ngains *= 0\ndecision['admit']['a'] = np.float32(1.5)")
    engine = Engine(offered(FORK), Options(policy=policy))
    for seq in range(2):
        slot = engine.step(LINKS, GAINS, fields=MessageFields(offered={"a": 1.5})).merged()
        assert slot == DECISION | {"slot": seq, "seq": seq, "epoch": 0}
    assert engine.status()["delivered"] == {"a": {"b": 2.5, "c": 2.5}}
    with pytest.raises(InputError, match=r"slot 2: .* admits 1.5, but only 0 has been offered"):
        engine.step(LINKS, GAINS)


def test_it_hears_of_changes_and_reports_and_gets_no_probes(mine):
    hooks = "def on_topology(self, s): self.heard.append(len(s['nodes']))\ndef on_reports(self, r): self.heard += r"
    engine = Engine(
        small("ab ac", "a>bc", feedback=True),
        Options(policy=mine("decision['transmissions'][0]['rates'] = [2]", hooks)),
    )
    engine.step(LINKS, GAINS)
    engine.change(parse_change({"add": {"nodes": [{"id": "d"}]}}))
    for seq in range(300):
        slot = engine.step(
            LINKS, GAINS, fields=MessageFields(reports=[(seq, "a", "b", [False]), (seq, "a", "c", [True])])
        )
        assert slot.send() == DECISION["send"]
    assert engine.user.policy.heard[:2] == [4, {"seq": 0, "from": "a", "to": "b", "ok": [False]}]
    assert engine.user.policy.calls == 301


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("gains *= 9; decision['transmissions'][0]['rate'] = 3", "rate 3, above its capacity of 2"),
        ("del decision['send']", "send is missing"),
        ("decision['admit']['a'] = np.nan", r"admit.a should be a finite number"),
        ("return None", "decide returned None"),
        ("np.linalg.inv(np.zeros((1, 1)))", r"LinAlgError: Singular matrix \(.*Mine.py, line 9\)"),
        ("sys.exit(0)", r"sys.exit\(0\) \(.*Mine.py, line 9\)"),
        ("self.schedule({('b', ('c',)): 1}, {})", r"from 'b' to 'c', which is unknown .*line 9"),
        ("self.schedule({('a', 'b'): 1}, {})", r"\(sender, receivers\)"),
        ("self.schedule({('a', ('b',)): np.inf}, {})", "not a finite number"),
    ],
)
def test_a_failure_names_the_slot_and_the_cause(mine, statement, cause):
    policy = mine(f"if self.calls == 4:\n    {statement}", base="fadecast.BasePolicy")
    with pytest.raises(InputError, match=f"Mine.py, slot 3: .*{cause}"):
        decided(Engine(FORK, Options(policy=policy)), LINKS, np.tile(GAINS, (9, 1, 1)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such file"),
        ("class policy: pass", "defines no class Policy"),
        ("\ndef f(:", r"SyntaxError: .*, line 2\)"),
        ("raise SystemExit", r"sys.exit.*, line 1\)"),
        ("class Policy: pass", "takes no arguments"),
        ("Policy = dict", "no method decide"),
        ("import fadecast\nfadecast.BasePolicy({}).backlog()", r"not before .*, line 2\)"),
    ],
)
def test_a_file_that_cannot_be_used(tmp_path, text, cause):
    if text:
        (tmp_path / "bad.py").write_text(text)
    with pytest.raises(InputError, match=f"bad.py: .*{cause}"):
        fadecast.Controller("paper8", policy=tmp_path / "bad.py")


def test_an_entry_point(mine, tmp_path, monkeypatch):
    mine()
    (folder := tmp_path / "mine-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[fadecast.policies]\nsteady = Mine:Policy\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert fadecast.Controller(FORK.as_map(), policy="steady").step(LINKS, GAINS).send == DECISION["send"]
    with pytest.raises(InputError, match="did you mean 'steady'"):
        Options(policy="stedy")


def test_prints_stay_out_of_json(mine):
    policy = mine("print('thinking'); return dict(admit={}, transmissions=[], send=[])", "print('loading')")
    done = CliRunner().invoke(command, ["simulate", "paper8", "rayleigh", "--slots=2", "--json", "--policy", policy])
    assert json.loads(done.stdout)["policy"] == policy
    assert done.stderr.split() == ["loading", "thinking", "thinking"]


@pytest.mark.parametrize("name", ["evil.py", "an_entry_point", "learned.learned"])
def test_a_state_file_runs_no_code(mine, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "evil.py").write_text("open('ran', 'w')")
    first, second = Engine(FORK, Options(policy=mine())), Engine(FORK, Options(policy="routing"))
    first.step(LINKS, GAINS)
    snapshot = first.snapshot()
    snapshot.facts["options"]["policy"] = name
    second.restore(snapshot)
    assert second.status() == first.status()
    assert second.step(LINKS, GAINS).seq == 1
    assert not (tmp_path / "ran").exists()


def test_the_daemon_publishes_an_idle_slot_and_goes_on(mine, caplog):
    with threaded(FORK, options=Options(policy=mine("assert self.calls not in (2, 3), 'oops'"))) as daemon:
        subscriber = daemon.subscribe("rate", "power", "coding")
        daemon.feed(LINKS, np.tile(GAINS, (4, 1, 1)))
        slots, status = subscriber.slots(4), fadecast.Control(daemon.control).status()
    assert [slot["send"] for slot in slots] == [DECISION["send"], [], [], DECISION["send"]]
    assert (slots[1]["admit"], slots[1]["transmissions"]) == ({"a": 0}, [])
    assert (status["policy_errors"], status["rejected"]) == (2, 0)
    assert "slot 2: AssertionError: oops" in status["last_policy_error"]
    assert caplog.text.count("published an idle slot") == 1
