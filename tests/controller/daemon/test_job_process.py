"""`routing` plans in another process, and decides as an engine that plans for itself."""

import multiprocessing
import os
from contextlib import closing
from functools import partial

import numpy as np

from fadecast.controller.daemon.job_process import JobProcess
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.policies.background import Running, run_here
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, PAPER8, decided
from tools.daemons import threaded, until

ROUTING = Options(policy="routing")


def three_pieces(allow):
    for seconds in (1, 2.0, np.float64(3.0)):
        allow(seconds)
    return [os.getpid()]


def held_until(path, allow):
    allow(5.0)
    until(path.exists)
    return ["done"]


def endless(allow):
    while True:
        allow(1.0)


def test_a_result_is_due_after_the_same_time_wherever_it_is_made():
    with closing(JobProcess(__name__)) as aside:
        for runner, pid in ((run_here, os.getpid()), (aside.run, aside.process.pid)):
            running = Running(runner, three_pieces)
            assert [running.result_after(seconds) for seconds in (0.5, 6.0, 6.1)] == [None, None, [pid]]


def test_nothing_waits_for_a_piece_within_its_allowance(tmp_path):
    with closing(JobProcess(__name__)) as aside:
        running = Running(aside.run, partial(held_until, tmp_path / "go"))
        assert running.result_after(5.0) is None
        (tmp_path / "go").touch()
        assert running.result_after(5.1) == ["done"]


def test_nothing_waits_for_a_job_to_start():
    assert Running(lambda job: iter(()), three_pieces, starting=2.0).result_after(2.0) is None


def test_a_new_job_ends_the_one_before():
    with closing(JobProcess(__name__)) as aside:
        assert Running(aside.run, endless).result_after(3.0) is None
        assert Running(aside.run, three_pieces).result_after(7.0) == [aside.process.pid]


def test_a_daemon_decides_as_an_engine_does_through_changes_and_a_restart_while_planning(tmp_path):
    events = [
        {"at_slot": 300, "remove": {"links": [["2", "4"]]}},
        {"at_slot": 310, "add": {"links": [{"between": ["2", "4"]}]}},
        {"at_slot": 620},
    ]
    scenario = parse_scenario(PAPER8.as_map() | {"events": events})
    engine, others = Engine(scenario, ROUTING), set(multiprocessing.active_children())
    for start, stop in ((0, 600), (600, 1_100)):
        with threaded(scenario, ROUTING, state=tmp_path / "state", lossless=True) as daemon:
            subscriber = daemon.subscribe(*DECISIONS)
            daemon.feed(LINKS, GAINS[start:stop], start)
            assert subscriber.slots(stop - start) == decided(GAINS[start:stop], engine)
        assert engine.slot_state.policy.state.renewal.pending[0] == (start == 0)
        assert set(multiprocessing.active_children()) == others


def test_a_daemon_that_loses_its_planner_says_so_and_decides_the_same(caplog):
    engine, others = Engine(PAPER8, ROUTING), set(multiprocessing.active_children())
    with threaded(PAPER8, ROUTING, lossless=True) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        daemon.feed(LINKS, GAINS[:260])
        slots = subscriber.slots(260)
        (planner,) = set(multiprocessing.active_children()) - others
        planner.kill()
        daemon.feed(LINKS, GAINS[260:1_100], 260)
        assert slots + subscriber.slots(840) == decided(GAINS[:1_100], engine)
    assert caplog.text.count("the process that plans has ended") == 1
