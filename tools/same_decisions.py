"""A hash of the decisions of each of several seeded runs, to show that a change to the code alters no decision.

    python -m tools.same_decisions > new.txt
    PYTHONPATH=OTHER_CHECKOUT/tools/editable python -m tools.same_decisions | diff - new.txt

It uses only the public API, so it works on older releases. Name some runs to make only those.
"""

import hashlib
import json
import sys
from typing import Any

import numpy as np

import fadecast
from tools.command import ROOT
from tools.networks import random_network

SLOTS = 1500
OUTAGE = range(300, 900)
"""With feedback, the slots in which the first session's source gets nothing through."""
LOSS = 0.1
MODES = {"modes": [{"snr_db": 3.0 * m - 6, "rate": 0.3 * m} for m in range(1, 7)]}
LEVELS = {"power_levels": [0.1, 0.5, 2.0, 5.0]}
SINR = {"interference": "sinr"}
OWN_POLICY = str(min((ROOT / "docs" / "examples").glob("*.py")))

RUNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "algorithm1": ({}, {}),
    "printed": ({"step": 0.05}, {}),
    "learned": ({"policy": "learned"}, {}),
    "backpressure": ({"policy": "backpressure"}, {}),
    "routing": ({"policy": "routing"}, {}),
    "routing-primary": ({"policy": "routing"}, {"interference": "primary"} | MODES),
    "own": ({"policy": OWN_POLICY}, {}),
    "search": ({"scheduler": "search"}, LEVELS),
    "search-primary": ({"policy": "learned", "scheduler": "search"}, {"interference": "primary"}),
    "few-tones": ({}, MODES | {"tones_at_once": 1}),
    "feedback": ({}, {"feedback": True}),
    "feedback-modes": ({"policy": "learned"}, MODES | {"feedback": True, "tones_at_once": 2}),
    "feedback-sinr": ({"policy": "learned"}, SINR | {"feedback": True}),
    "sinr": ({"policy": "learned"}, SINR),
    "sinr-stacked": ({}, SINR | {"broadcast_penalty": 0.1, "slot_power_max": 1.0}),
    "sinr-modes": ({}, SINR | MODES | LEVELS),
    "sinr-few-tones": ({}, SINR | MODES | {"tones_at_once": 1}),
}
"""The keywords of `Controller`, and the keys of the radio."""


def scenario_with(radio: dict[str, Any]) -> dict[str, Any]:
    """Offered traffic under a delay limit, a minimum rate that cannot be carried, and a link that goes and returns."""
    scenario = random_network(seed=1, index=1)
    scenario["radio"] |= {"tones": 3, "interference": "secondary"} | radio
    scenario["sessions"] = [
        {"id": "bulk", "source": "0", "sinks": ["2", "3", "4"], "rate_max": 20.0},
        {"id": "offered", "source": "1", "sinks": ["3"], "rate_max": 20.0, "offered": True, "delay_max": 80},
        {"id": "greedy", "source": "4", "sinks": ["1", "2"], "rate_max": 20.0, "rate_min": 15.0},
    ]
    link = scenario["links"][0]
    scenario["events"] = [
        {"at_slot": 100, "remove": {"links": [link["between"]]}},
        {"at_slot": 150, "add": {"links": [link]}},
    ]
    return scenario


def digest(options: dict[str, Any], radio: dict[str, Any]) -> str:
    scenario, random, hashed = scenario_with(radio), np.random.default_rng(0), hashlib.sha256()
    controller = fadecast.Controller(scenario, **options)
    links = tuple(tuple(link["between"][::way]) for link in scenario["links"] for way in (1, -1))
    mean_gains = np.repeat([link["mean_gain"] for link in scenario["links"]], 2)[:, None]
    fields: dict[str, Any] = {}
    for t in range(SLOTS):
        gains = mean_gains * random.exponential(size=(len(links), scenario["radio"]["tones"]))
        slot = controller.step(links, gains, offered={"offered": float(random.poisson(0.1))}, **fields)
        hashed.update(json.dumps(slot.as_map(), sort_keys=True).encode())
        if radio.get("feedback"):
            fields = {"age": t % 3, "reports": reports_on(slot, random)}
    return hashed.hexdigest()[:16]


def reports_on(slot: fadecast.Slot, random: np.random.Generator) -> list[dict[str, Any]]:
    """Tones are lost at random, and so are reports."""
    reports = []
    for tx in slot.transmissions:
        loss = 1.0 if slot.seq in OUTAGE and tx["from"] == "0" else LOSS
        for receiver in tx["to"]:
            ok = [power > 0 and random.random() >= loss for power in tx["power"]]
            reports.append({"seq": slot.seq, "from": tx["from"], "to": receiver, "ok": ok})
    return [report for report in reports if random.random() >= LOSS]


if __name__ == "__main__":
    for name in sys.argv[1:] or RUNS:
        print(name, digest(*RUNS[name]), flush=True)
