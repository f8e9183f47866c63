"""Slots, changes, bad messages, snapshots and restarts in any order, through the sockets.

The daemon must decide as an engine does that is never restarted and never sees a bad message, and every decision must
pass a check of feasibility that shares no code with the controller.
"""

import itertools
import math
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from msgpack import packb

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS
from tools.daemons import threaded

NAMES = "abcdef"
LINKS = tuple(itertools.permutations(NAMES, 2))
NOISE, MASK, SLACK = 0.01, 2.0, 1 + 1e-9
RADIO = {"tones": 2, "noise": NOISE, "tone_power_max": MASK, "node_power_max": 1, "power_cost": 1}
START = {
    "nodes": [{"id": name} for name in "abcde"],
    "links": [{"between": list(pair)} for pair in ("ab", "ac", "bd", "cd", "de", "bc")],
    "sessions": [{"id": "x", "source": "a", "sinks": ["d", "e"], "rate_max": 3}],
    "events": [{"at_slot": 25, "remove": {"links": [["b", "c"]]}}],
}

nodes = st.sampled_from(NAMES)
pairs = st.sampled_from(LINKS).map(list)
sessions = st.builds(
    lambda name, ends: {"id": name, "source": ends[0], "sinks": ends[1:], "rate_max": 3},
    st.sampled_from("xyz"),
    st.lists(nodes, min_size=2, max_size=4, unique=True),
)
links = st.fixed_dictionaries({"between": pairs, "usable": st.sampled_from([True, True, False])})


def one_of_these(**kinds):
    return st.one_of([st.fixed_dictionaries({key: st.lists(s, min_size=1, max_size=2)}) for key, s in kinds.items()])


changes = st.fixed_dictionaries(
    {},
    optional={
        "add": one_of_these(nodes=st.fixed_dictionaries({"id": nodes}), links=links, sessions=sessions),
        "remove": one_of_these(nodes=nodes, links=pairs, sessions=st.sampled_from("xyz")),
        "at_slot": st.integers(0, 150),
    },
)


def check_feasible(slot, scenario, gains):
    near = {pair for link in scenario.links for pair in (link.between, link.between[::-1])}
    usable = {pair for link in scenario.links if link.usable for pair in (link.between, link.between[::-1])}
    limit, room = {session.id: session.rate_max for session in scenario.sessions}, {}
    assert slot["admit"].keys() == limit.keys()
    assert all(0 <= amount <= limit[session] for session, amount in slot["admit"].items())
    for tx in slot["transmissions"]:
        arcs = [(tx["from"], to) for to in tx["to"]]
        assert arcs
        assert usable.issuperset(arcs)
        assert all(0 <= power <= MASK for power in tx["power"])
        worst = np.min([gains[LINKS.index(arc)] for arc in arcs], axis=0)
        assert 0 <= tx["rate"] <= SLACK * np.log1p(worst * tx["power"] / NOISE).sum() / math.log(2) + 1e-12
        room[tx["from"], *tx["to"]] = SLACK * tx["rate"]
    for one, other in itertools.permutations(slot["transmissions"], 2):
        assert {one["from"], *one["to"]}.isdisjoint([other["from"], *other["to"]])
        if scenario.radio.interference == "secondary":
            assert near.isdisjoint((one["from"], to) for to in other["to"])
    for send in slot["send"]:
        room[send["from"], *send["to"]] -= send["amount"]
        assert send["session"] in limit
        assert send["amount"] > 0 <= room[send["from"], *send["to"]]


class Run(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.running = tempfile.TemporaryDirectory(), ExitStack()
        self.path, self.history, self.saved = Path(self.folder.name) / "state", [], None

    @initialize(
        interference=st.sampled_from(["secondary", "primary"]),
        options=st.sampled_from([Options(), Options(policy="learned"), Options(scheduler="search", window=3)]),
    )
    def begin(self, interference, options):
        self.scenario, self.options = parse_scenario(START | {"radio": RADIO | {"interference": interference}}), options
        self.start()
        self.slots(20, 0, None, 0)

    def start(self):
        self.daemon = self.running.enter_context(threaded(self.scenario, self.options, state=self.path, save_every=1e6))
        self.subscriber, self.rejected = self.daemon.subscribe(*DECISIONS), 0
        self.unbroken = Engine(self.scenario, self.options)
        for method, *arguments in self.history:
            method(self.unbroken, *arguments)

    def also(self, method, *arguments):
        result = method(self.unbroken, *arguments)
        self.history.append((method, *arguments))
        return result

    @rule(
        count=st.integers(1, 40),
        seed=st.integers(0, 99),
        extreme=st.sampled_from([None, None, 0.0, 1e-300, 1e300]),
        jump=st.sampled_from([0, 0, 30, -30]),
    )
    def slots(self, count, seed, extreme, jump):
        random, first = np.random.default_rng(seed), max(0, self.unbroken.seq + jump)
        gains = random.exponential(0.05, (count, len(LINKS), 2))
        if extreme is not None:
            gains[random.random(gains.shape) < random.choice([0.1, 0.5, 1])] = extreme
        self.daemon.feed(LINKS, gains, first)
        for label, (row, slot) in enumerate(zip(gains, self.subscriber.slots(count), strict=True), first):
            assert slot == self.also(Engine.step, LINKS, row, label).merged()
            check_feasible(slot, self.unbroken.scenario, row)

    @rule(change=changes)
    def change(self, change):
        answer = self.daemon.request("topology", **change)
        try:
            self.also(Engine.change, parse_change(change))
        except InputError as error:
            assert answer == {"ok": False, "error": str(error)}
        else:
            assert answer["ok"]

    @rule(listed=st.sampled_from([LINKS, LINKS[::-1]]), wrong=st.sampled_from([math.nan, math.inf, -1, "1", [1]]))
    def bad_message(self, listed, wrong):
        self.daemon.push(packb(listed), packb({"slot": 999, "gains": [[1, 1]] * (len(LINKS) - 1) + [[1, wrong]]}))
        self.rejected += 1
        self.daemon.status(rejected=self.rejected)

    @rule()
    def snapshot(self):
        assert self.daemon.request("snapshot")["seq"] == self.unbroken.seq
        self.saved = self.path.read_bytes(), len(self.history)

    @rule()
    def restart(self):
        self.running.close()
        self.start()

    @precondition(lambda self: self.saved)
    @rule()
    def restart_from_the_last_snapshot(self):
        self.running.close()
        self.path.write_bytes(self.saved[0])
        del self.history[self.saved[1] :]
        self.start()

    @invariant()
    def the_state_is_finite_and_the_daemon_agrees(self):
        assert all(np.isfinite(array).all() for array in self.unbroken.snapshot().arrays.values())
        status = self.daemon.request("status")
        assert (status["seq"], status["epoch"]) == (self.unbroken.seq, self.unbroken.epoch)
        assert status["dropped_changes"] == list(self.unbroken.dropped)

    def teardown(self):
        self.running.close()
        self.folder.cleanup()


TestRun = Run.TestCase
TestRun.settings = settings(max_examples=25, stateful_step_count=25)
