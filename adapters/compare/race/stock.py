"""Stock Wi-Fi's side: one run of stock.cc."""

import math
import subprocess
from collections.abc import Iterator, Mapping

import numpy as np

from fadecast.adapters.compare.race.course import PACKET_BYTES, Course, Outcome, Traffic
from fadecast.adapters.compare.race.routes import Routes, static_routes
from fadecast.adapters.compare.race.search import Settings
from fadecast.adapters.ns3.build import STOCK, built
from fadecast.adapters.ns3.modes import NS3_NAMES
from fadecast.adapters.ns3.radios import channel_flags
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.schema import Session
from fadecast.controller.network.wifi_frames import STANDARDS


def run(course: Course, standard: str, settings: Settings, bit_s: float, seed: int) -> Outcome:
    """With `jitter_ms` among the settings it floods, and otherwise it sends a unicast copy for each sink."""
    traffic, index = course.traffic(bit_s, seed), {node.id: k for k, node in enumerate(course.scenario.nodes)}
    mode = next((NS3_NAMES[mode] for mode in STANDARDS[standard] if mode.mbit_s == settings.get("mbit_s")), None)
    flags: dict[str, object] = {"standard": standard, "dbm": 10 * math.log10(course.watts) + 30, "bytes": PACKET_BYTES}
    flags |= {"from": traffic.start, "to": traffic.stop, "end": traffic.end}
    routes = static_routes(course, settings["routes"]) if "routes" in settings else {}
    if "jitter_ms" in settings:
        flags |= {"floodMode": mode, "jitter": settings["jitter_ms"] / 1e3}
    else:
        flags |= {"rts": int(settings["rts"]), "retries": settings["retries"]} | ({"mode": mode} if mode else {})
    command = [str(built(STOCK)), *channel_flags(course.error_model, course.doppler, seed)]
    command += [f"--{name}={value}" for name, value in flags.items()]
    lines = "\n".join(_description(course, routes, traffic, index))
    done = subprocess.run(command, input=lines, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0] or f"status {done.returncode}"
        raise ChildProcessError(f"ns-3 failed on stock {standard} with {settings} and seed {seed}: {cause}")
    joules, *words = done.stdout.split()
    packet, node, seconds = np.array(words, float).reshape(-1, 3).T

    def arrivals(session: Session, sink: str) -> Floats:
        times = np.full((len(traffic.times), len(traffic.times[session.id])), np.inf)
        times.flat[packet[node == index[sink]].astype(int)] = seconds[node == index[sink]]
        own: Floats = times[course.scenario.sessions.index(session)]
        return own

    return course.score(traffic, arrivals, float(joules))


def _description(course: Course, routes: Routes, traffic: Traffic, index: Mapping[str, int]) -> Iterator[str]:
    scenario = course.scenario
    yield from (f"node {scenario.setting(node, 'noise')}" for node in scenario.nodes)
    for (a, b), gain in sorted((sorted(map(index.__getitem__, ends)), g) for ends, g in scenario.mean_gains().items()):
        yield f"link {a} {b} {-10 * math.log10(gain)}"
    yield from (f"route {index[node]} {index[sink]} {index[hop]}" for (node, sink), hop in routes.items())
    for m, session in enumerate(scenario.sessions):
        yield f"session {index[session.source]} {len(session.sinks)} " + " ".join(str(index[t]) for t in session.sinks)
        yield from (f"packet {m} {time}" for time in traffic.times[session.id].tolist())
