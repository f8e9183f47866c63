"""Seeded mixes of features: a radio, what it knows, a network, sessions, traffic, fading and an event."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fadecast.adapters.experiment.conditions import Conditions
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Pair
from tools.networks import random_network

Map = dict[str, Any]
SLOTS, FIRST = 8_000, 4_000
_EVENT_SLOT, _HEALING_SLOT = 1_000, 2_500
_MOTE_LEVELS = [2e-5, 6.31e-5, 1.26e-4, 2e-4, 3.16e-4, 5e-4, 1e-3]


class RadioKind(NamedTuple):
    keys: Map
    gain: float
    """Of a usual link."""
    power: float
    """That a busy node spends."""
    rate: float
    """That one link carries."""


def _radio(tones: int, noise: float, most: float, cost: float, **more: Any) -> Map:
    return {"tones": tones, "noise": noise, "tone_power_max": most, "node_power_max": most, "power_cost": cost, **more}


RADIOS = {
    "Shannon": RadioKind(_radio(2, 0.004, 5.0, 10.0), 0.02, 0.1, 1.0),
    "Wi-Fi": RadioKind(_radio(1, 4e-13, 0.1, 1e3, modes="802.11a", tone_hz=20e6), 1e-9, 0.01, 1.5),
    "LTE": RadioKind(_radio(4, 0.004, 5.0, 10.0, modes="lte"), 0.03, 0.1, 1.5),
    "motes": RadioKind(_radio(16, 1e-13, 1e-3, 1e6, modes="802.15.4", tone_hz=2e6, tones_at_once=1), 1e-9, 1e-4, 0.12),
}
FADING: dict[str, Map] = {
    "none": {"name": "rice", "rice_k": 1e9},
    "1 Hz": {"name": "rayleigh", "doppler": 1.0},
    "10 Hz": {"name": "rayleigh", "doppler": 10.0},
    "independent": {"name": "rayleigh"},
    "Rician": {"name": "rice", "rice_k": 8.0, "doppler": 5.0},
}


class Mix(NamedTuple):
    features: list[str]
    scenario: Map
    source: SourceRequest
    conditions: Conditions
    weak: list[Pair]
    """The directed links that are 15 dB weaker than the scenario says."""


def draw(seed: int) -> Mix:
    return _Drawing(seed).mix()


class _Drawing:
    def __init__(self, seed: int) -> None:
        self._seed, self._random, self._features = seed, np.random.default_rng([seed, 24]), list[str]()

    def mix(self) -> Mix:
        random, kind = self._random, RADIOS[self._pick(*RADIOS)]
        radio, (nodes, pairs) = self._radio(kind), self._network()
        links = [{"between": list(pair), "mean_gain": kind.gain * 10 ** random.uniform(-0.4, 0.6)} for pair in pairs]
        sessions = self._sessions(nodes, kind)
        age, error_db = 0, 0.0
        if self._sometimes(0.5, "feedback"):
            radio["feedback"], age, error_db = True, int(random.integers(6)), float(random.choice([0, 1, 2, 3]))
            self._features.append(f"age {age}, {error_db:g} dB")
        offers, bursts = self._traffic(sessions, kind)
        weak = [pair for pair in pairs if random.random() < 0.25] if self._sometimes(0.25, "one-way") else []
        events = self._events(nodes, links, sessions, kind)
        scenario = {"radio": radio, "nodes": [{"id": n} for n in nodes], "links": links, "sessions": sessions}
        source = SourceRequest(slots=SLOTS, seed=self._seed, **FADING[self._pick(*FADING)])
        heard = bool(radio.get("feedback")) and self._sometimes(0.5, "heard")
        conditions = Conditions(age, error_db, offers, bursts, heard=heard)
        return Mix(self._features, scenario | {"events": events}, source, conditions, weak)

    def _pick(self, *options: str) -> str:
        self._features.append(str(self._random.choice(options)))
        return self._features[-1]

    def _sometimes(self, chance: float, feature: str) -> bool:
        if chosen := self._random.random() < chance:
            self._features.append(feature)
        return bool(chosen)

    def _radio(self, kind: RadioKind) -> Map:
        radio = kind.keys | {"interference": self._pick("primary", "secondary", "secondary", "sinr")}
        most = radio["tone_power_max"]
        if self._sometimes(0.2, "levels"):
            radio["power_levels"] = _MOTE_LEVELS if radio["tones"] == 16 else [most / 100, most / 20, most / 4, most]
        if 1 < radio["tones"] < 16 and self._sometimes(0.2, "one tone at once"):
            radio["tones_at_once"] = 1
        if self._sometimes(0.15, "free power"):
            radio["power_cost"] = 0.0
        if self._sometimes(0.25, "tight budget"):
            radio["node_power_max"] = kind.power / 4
        return radio

    def _network(self) -> tuple[list[str], list[Pair]]:
        shape, random = self._pick("line", "hub", "grid", "room", "mesh"), self._random
        if shape == "mesh":
            mesh = random_network(self._seed, 0)
            return [node["id"] for node in mesh["nodes"]], [tuple(link["between"]) for link in mesh["links"]]
        count = int(random.integers(4, {"line": 9, "hub": 22, "grid": 17, "room": 10}[shape]))
        width = round(math.sqrt(count))
        pairs = {
            "line": [(i, i + 1) for i in range(count - 1)],
            "hub": [(0, i) for i in range(1, count)],
            "grid": [(i, j) for i, j in combinations(range(count), 2) if j == i + width or (j == i + 1 and j % width)],
            "room": list(combinations(range(count), 2)),
        }[shape]
        self._features[-1] += f" of {count}"
        return list(map(str, range(count))), [(str(i), str(j)) for i, j in pairs]

    def _sessions(self, nodes: list[str], kind: RadioKind) -> list[Map]:
        pattern, random = self._pick("one", "a few", "eight", "one to all", "all to one"), self._random
        if pattern == "one to all":
            ends = [nodes]
        elif pattern == "all to one":
            ends = [[node, nodes[0]] for node in nodes[1:9]]
        else:
            count = {"one": 1, "a few": int(random.integers(2, 5)), "eight": 8}[pattern]
            ends = [random.choice(nodes, random.integers(2, 5), replace=False).tolist() for _ in range(count)]
        sessions = [{"id": f"s{m}", "source": a, "sinks": b, "rate_max": 5.0} for m, (a, *b) in enumerate(ends)]
        if self._sometimes(0.2, "weights"):
            for session in sessions:
                session["weight"] = float(random.choice([1, 3, 10, 100]))
        if self._sometimes(0.2, "rate_min"):
            sessions[0]["rate_min"] = kind.rate / len(sessions) * random.uniform(0.02, 0.25)
        if self._sometimes(0.3, "delay_max"):
            limit = float(random.choice([100, 300, 1_000]))
            for session in sessions:
                session["delay_max"] = limit
        return sessions

    def _traffic(self, sessions: list[Map], kind: RadioKind) -> tuple[tuple[str, ...], tuple[str, ...]]:
        traffic = self._pick("endless", "endless", "light", "bursty", "overloaded", "mixed")
        offers, bursts = [], []
        for session in sessions:
            own = self._random.choice(["endless", "light", "bursty", "overloaded"]) if traffic == "mixed" else traffic
            if own != "endless":
                share = {"light": 0.02, "bursty": 0.05, "overloaded": 2.0}[own]
                session["offered"] = True
                offers.append(f"{session['id']}={share * kind.rate / len(sessions)}")
                bursts += [f"{session['id']}=100"] * (own == "bursty")
        return tuple(offers), tuple(bursts)

    def _events(self, nodes: list[str], links: list[Map], sessions: list[Map], kind: RadioKind) -> list[Map]:
        event, first = self._pick("no event", "no event", "link lost", "sink joins", "partition heals"), sessions[0]
        if event == "link lost":
            return [
                {"at_slot": _EVENT_SLOT, "remove": {"links": [links[self._random.integers(len(links))]["between"]]}}
            ]
        if event == "sink joins":
            first["sinks"] = [*first["sinks"], "new"]
            link = {"between": [str(self._random.choice(nodes)), "new"], "mean_gain": kind.gain}
            return [{"at_slot": _EVENT_SLOT, "add": {"nodes": [{"id": "new"}], "links": [link]}}]
        if event == "partition heals":
            cut = [link for link in links if first["sinks"][-1] in link["between"]]
            return [
                {"at_slot": _EVENT_SLOT, "remove": {"links": [link["between"] for link in cut]}},
                {"at_slot": _HEALING_SLOT, "add": {"links": cut}},
            ]
        return []
