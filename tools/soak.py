"""Millions of slots through a real daemon, with changes, bad messages and a stalled subscriber. Memory must stay flat.

python -m tools.soak [SCENARIO] [--slots N] [--policy learned] [--feedback] [--kills N]

Then the daemon is killed again and again. Its state must always open, and hold every change that it acknowledged.
"""

import itertools
import math
import random
import signal
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np
import zmq

from fadecast.adapters.cli.common import progress
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.daemon import wire
from fadecast.controller.model.measurement import NO_FIELDS, MessageFields, Report
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import POLICIES
from tools.daemons import Served, serving
from tools.meshes import as_toml

ROUND = 2500
"""Slots between changes."""
REPORTS = 10
FLAT_MIB = 2.0
LONGEST_LIFE = 0.2
"""Seconds from a daemon's first slots to its kill."""
NEVER = 2**62
AHEAD = 20
"""With feedback, the slots that are sent before the first is reported."""


def changes(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """A link fails and returns, and a node with a new name and a session of its own comes and goes."""
    for count, link in enumerate(itertools.cycle(scenario.links)):
        guest, host = f"guest{count}", link.between[0]
        session = {"id": guest, "source": guest, "sinks": [link.between[1]], "rate_max": 1.0}
        yield {"remove": {"links": [link.between]}}
        yield {"add": {"nodes": [{"id": guest}], "links": [{"between": [guest, host]}], "sessions": [session]}}
        yield {"add": {"links": [link.as_map()]}, "at_slot": 0}
        yield {"remove": {"nodes": [guest], "sessions": [guest]}}


def bad_messages(links: bytes, gains: np.ndarray[Any, Any], slot: int, feedback: bool) -> list[list[bytes]]:
    wrong = [gains * math.nan, -gains, gains + math.inf, gains[1:]]
    junk = np.random.default_rng(slot).bytes(100)
    bodies = [junk, *(wire.encode_slot(slot, array) for array in wrong)]
    bodies += [wire.encode_slot(slot, gains, MessageFields(reports=[(slot, "1", "2", [])]))] * feedback
    return [[junk], [junk, junk], *([links, body] for body in bodies)]


class CarelessRadios:
    """Their reports are random, and come late, twice, out of order or never."""

    def __init__(self, daemon: Served) -> None:
        self._subscriber, self._chance = daemon.subscribe("power"), random.Random(0)
        self._due: dict[int, list[Report]] = defaultdict(list)

    def fields(self, slot: int) -> MessageFields:
        """Call this for each slot in turn. It waits for the decisions of the slot that is `AHEAD` before."""
        chance = self._chance
        for tx in self._subscriber.next("power")["transmissions"] if slot >= AHEAD else ():
            for to in tx["to"]:
                report = slot - AHEAD, tx["from"], to, [rate > 0 and chance.random() < 0.8 for rate in tx["rates"]]
                for _ in range(chance.choices((0, 1, 2), (1, 18, 1))[0]):
                    self._due[slot + int(chance.expovariate(0.1))].append(report)
        return MessageFields(chance.randrange(4), self._due.pop(slot, ()))


def resident_mib(daemon: Served) -> float:
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def soak(daemon: Served, scenario: Scenario, rounds: int) -> Iterator[dict[str, Any]]:
    """Yields the status after each round, once its counts have been checked."""
    source, refused = SourceRequest("rayleigh").open(scenario), 0
    links, slots = wire.encode_links(source.links), enumerate(source)
    daemon.subscribe(*wire.DECISION_TOPICS, wire.STATS, rcvhwm=1)
    radios = CarelessRadios(daemon) if scenario.radio.feedback else None
    for done, change in enumerate(itertools.islice(changes(scenario), rounds), 1):
        _expect(daemon.request("topology", **change)["ok"], f"the change {change} was refused")
        _expect(not daemon.request("topology", add={"nodes": [{"id": done, "noise": -1}]})["ok"], "a bad change passed")
        with daemon.subscribe(wire.ITERATES if done % 20 == 0 else wire.RATE).socket:
            for slot, gains in itertools.islice(slots, ROUND):
                daemon.push(links, wire.encode_slot(slot, gains, radios.fields(slot) if radios else NO_FIELDS))
            for frames in bad_messages(links, gains, slot, scenario.radio.feedback):
                daemon.push(*frames)
                refused += 1
            status = daemon.status(seq=done * ROUND, epoch=done, rejected=refused, gaps=0)
        _expect(status["utility"] is not None and not status["state"]["failures"], f"the status is {status}")
        _expect(not radios or (status["by_link"] and not status["awaiting_reports"]), "no report was taken")
        yield status


def kills(name: str, policy: str, state: Path, count: int) -> Iterator[int]:
    """Kill a busy daemon at `count` random moments. Yields how many changes it has acknowledged, after each restart."""
    source, chance = SourceRequest("rayleigh").open(load_scenario(name)), random.Random(0)
    gains, acknowledged = list(itertools.islice(source, 20)), 0
    # The timer is short, so that many of the kills fall within a write.
    flags = "--policy", policy, "--state", state, "--save-every", 0.005
    for killed in range(count + 1):
        drafts = list(state.parent.glob("*.part"))
        with serving(name, *flags) as daemon:
            done = _changes_held(daemon)
            _expect(done - acknowledged in (0, 1), f"{acknowledged} changes were acknowledged, and {done} are there")
            _expect(not any(map(Path.exists, drafts)), "a draft of the state file was left behind")
            if killed:
                yield done
            if killed == count:
                return
            daemon.feed(source.links, gains)
            (killer := threading.Timer(chance.uniform(0, LONGEST_LIFE), daemon.stop, [signal.SIGKILL])).start()
            acknowledged = done
            with suppress(zmq.Again):  # The source's queue may fill once the daemon is dead.
                daemon.source.sndtimeo = 100
                while _acknowledges(daemon, acknowledged):
                    acknowledged += 1
                    daemon.feed(source.links, gains)
            killer.join()
            _expect(daemon.process.returncode == -signal.SIGKILL, f"the daemon ended by itself: {daemon.log}")


def _acknowledges(daemon: Served, number: int) -> bool:
    """By turns, ask for a change that applies now, one that waits, and a setting. False once the daemon is dead."""
    turn, kind = divmod(number, 3)
    guest = {"add": {"nodes": [{"id": "guest", "position": [turn + 1, 0]}]}}
    op, keys = [("topology", guest), ("topology", {"at_slot": NEVER}), ("configure", {"prices": turn + 1})][kind]
    request = daemon.begin_request(op, **keys)
    while not request.poll(20):
        if daemon.process.returncode is not None:
            return False
    answer = daemon.answer(request)
    _expect(answer["ok"], f"change {number} was refused: {answer}")
    return True


def _changes_held(daemon: Served) -> int:
    status, scenario = daemon.request("status"), daemon.request("scenario")["scenario"]
    waiting = sum(event["at_slot"] == NEVER for event in scenario.get("events", ()))
    moves = next((int(node["position"][0]) for node in scenario["nodes"] if node["id"] == "guest"), 0)
    _expect(moves >= waiting >= status["prices"] >= moves - 1, "a change is there without one that came before it")
    return int(moves + waiting + status["prices"])


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise click.ClickException(otherwise)


@click.command()
@click.argument("name", metavar="[SCENARIO]", default="paper8")
@click.option("--slots", type=click.IntRange(REPORTS * ROUND), default=5_000_000, show_default=True)
@click.option("--policy", type=click.Choice(POLICIES), default=POLICIES[0], show_default=True)
@click.option("--feedback", is_flag=True, help="Turn feedback on, with radios that report carelessly.")
@click.option("--kills", "count", type=click.IntRange(0), default=200, show_default=True)
def main(name: str, slots: int, policy: str, feedback: bool, count: int) -> None:
    """Soak a daemon on SCENARIO, then kill it many times. Fail if its memory grows or it loses a change."""
    with tempfile.TemporaryDirectory() as folder:
        if feedback:
            scenario, name = load_scenario(name), f"{folder}/scenario.toml"
            radio = scenario.radio.model_copy(update={"feedback": True})
            Path(name).write_text(as_toml(scenario.model_copy(update={"radio": radio})))
        check_memory(name, slots, policy)
        if count:
            with progress(count, "killing", "kill") as bar:
                for held in kills(name, policy, Path(folder) / "state", count):  # noqa: B007
                    bar.update()
            click.echo(f"after each of {count} kills the state opened with every acknowledged change, {held:,} in all")


def check_memory(name: str, slots: int, policy: str) -> None:
    """Memory may grow only in the first fifth. Needs Linux's /proc."""
    rounds, sizes = slots // ROUND, []
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(name, "--policy", policy, "--state", Path(folder) / "state") as daemon,
        progress(rounds * ROUND, "soaking") as bar,
    ):
        click.echo(f"{'slots':>10}{'changes':>9}{'refused':>9}{'utility':>9}{'MiB':>8}")
        for done, status in enumerate(soak(daemon, load_scenario(name), rounds), 1):
            sizes.append(resident_mib(daemon))
            bar.update(ROUND)
            if done % (rounds // REPORTS) == 0:
                bar.write("{seq:>10,}{epoch:>9,}{rejected:>9,}{utility:>9.2f}".format(**status) + f"{sizes[-1]:>8.1f}")
        _expect(daemon.stop() == 0, "the daemon did not end cleanly")
    fifth = rounds // 5
    growth = np.median(sizes[-fifth:]) - np.median(sizes[fifth : 2 * fifth])
    click.echo(f"memory grew by {growth:.2f} MiB from the second fifth of the run to the last")
    _expect(bool(growth < FLAT_MIB), f"that is more than {FLAT_MIB:g} MiB")


if __name__ == "__main__":
    main()
