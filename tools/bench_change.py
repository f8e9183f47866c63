"""The pause in a running daemon's slots that a topology change causes.

    python -m tools.bench_change [SCENARIO]... [--policy NAME]... [--beside OTHER_FADECAST]

A source sends a slot every millisecond, or as soon as the last one is decided if that takes longer. Links are removed
and put back, at once or at a slot named ahead. A change's gap is the longest time between two slots' decisions, from
its request until well after it has taken effect; with no pause that is 1 ms. Stretches with no change show what the
host adds, and "start" is the longest gap before the first change, where `routing` makes its first plans.
The daemon saves its state, and publishes `topology` and `stats`, as it would in service.
"""

import shlex
import tempfile
import time
from collections import defaultdict
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import click
import numpy as np
import zmq

from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import ChannelSource
from fadecast.controller.daemon import wire
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import SELF_TUNING
from tools.command import FADECAST, ROOT
from tools.daemons import Served, serving

MESH = ROOT / "controller" / "scenarios" / "mesh100.toml"
"""By its path, since another version may not know it by name."""
SLOT_SECONDS = 1e-3
SETTLING, NOTICE, AFTERWARDS = 1_100, 200, 50
"""Slots: before the first change, from a request to its `at_slot`, and watched after a change."""
KINDS = ("start", "no change", "at once", "at_slot")


class Source:
    def __init__(self, daemon: Served, rayleigh: ChannelSource) -> None:
        self._daemon, self._links = daemon, wire.encode_links(rayleigh.links)
        self._gains, self.slot = cycle(list(islice(rayleigh, 2000))), 0
        daemon.subscribe(wire.STATS)
        self._decisions = daemon.subscribe(*wire.DECISION_TOPICS).socket
        self._control = daemon.connect(zmq.REQ, daemon.control)

    def longest_gap(self, slots: int, change: dict[str, Any] | None = None) -> float:
        """In milliseconds, over at least that many slots, and until `AFTERWARDS` slots after the change's answer."""
        times, end = [self._decide(0.0)], self.slot + slots
        if change:
            self._control.send(wire.pack({"op": "topology"} | change))
        while change or self.slot < end:
            times.append(self._decide(self._sent + SLOT_SECONDS))
            if change and self._control.poll(0):
                if not (answer := wire.unpack(self._control.recv()))["ok"]:
                    raise click.ClickException(answer["error"])
                change, end = None, max(end, self.slot + AFTERWARDS)
        return float(1e3 * np.diff(times).max())

    def _decide(self, due: float) -> float:
        """Returns when the slot's last message arrived."""
        frame = wire.encode_slot(self.slot, next(self._gains))
        time.sleep(max(due - time.perf_counter(), 0.0))
        self._sent, self.slot = time.perf_counter(), self.slot + 1
        self._daemon.push(self._links, frame)
        while self._decisions.recv_multipart()[0] != wire.CODING:
            pass
        return time.perf_counter()


def gaps(command: list[str], name: str, policy: str, links: int, settling: int) -> dict[str, list[float]]:
    """Each change's gap, by kind."""
    scenario, found = load_scenario(name), defaultdict(list)
    name = str(Path(name).resolve()) if Path(name).exists() else name
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(name, "--policy", policy, "--state", "state", program=command, cwd=folder) as daemon,
    ):
        source = Source(daemon, SourceRequest("rayleigh").open(scenario))
        found["start"].append(source.longest_gap(settling))
        for link in scenario.links[:links]:
            changes = {"remove": {"links": [link.between]}}, {"add": {"links": [link.as_map()]}}
            for change in changes:
                found["no change"].append(source.longest_gap(NOTICE))
                found["at once"].append(source.longest_gap(NOTICE, change))
            for change in changes:
                timed = change | {"at_slot": source.slot + NOTICE}
                found["at_slot"].append(source.longest_gap(NOTICE + AFTERWARDS, timed))
    return found


@click.command()
@click.argument("scenarios", nargs=-1)
@click.option("--beside", metavar="COMMAND", help="Another version's `fadecast`, to be measured too.")
@click.option("--links", type=click.IntRange(1), default=6, show_default=True, help="How many are removed in turn.")
@click.option("--policy", "policies", multiple=True, default=SELF_TUNING, show_default=True)
@click.option("--settling", default=SETTLING, show_default=True, help="Slots before the first change.")
def main(scenarios: tuple[str, ...], beside: str | None, links: int, policies: tuple[str, ...], settling: int) -> None:
    """Time changes on each of SCENARIOS: by default mesh100."""
    versions = {"this": FADECAST} | ({"other": shlex.split(beside)} if beside else {})
    click.echo("the longest gap between slots in milliseconds: median / greatest over the changes")
    click.echo(f"{'network':<12}{'policy':<12}{'version':<8}" + "".join(f"{kind:>16}" for kind in KINDS))
    for name in scenarios or [str(MESH)]:
        for policy in policies:
            for version, command in versions.items():
                found = gaps(command, name, policy, links, settling)
                cells = (f"{np.median(found[kind]):.1f} / {max(found[kind]):.1f}" for kind in KINDS)
                click.echo(f"{Path(name).stem:<12}{policy:<12}{version:<8}" + "".join(f"{c:>16}" for c in cells))


if __name__ == "__main__":
    main()
