"""What is compared with releases that have feedback, through the wire format and the commands alone.

The radios here are not the product's simulated ones, which may change: every release must hear the same channel.
"""

import json
import tomllib
from pathlib import Path

import numpy as np

SCENARIO = Path(__file__).with_name("90624a8") / "radios.toml"
TABLE = tomllib.loads(SCENARIO.read_text())
LINKS = [tuple(pair) for link in TABLE["links"] for pair in (link["between"], link["between"][::-1])]
IDS = {entry["id"] for entry in (*TABLE["nodes"], *TABLE["sessions"])} | {"gone"}
WARM_SLOTS, RESUMED_SLOTS, RECORDED_SLOTS = 3000, 400, 40
AGE, OFFER = 2, 3.0
RUNS = {
    "algorithm1": {},
    "printed": {"step": 0.01},
    "learned": {"policy": "learned"},
    "backpressure": {"policy": "backpressure"},
    "routing": {"policy": "routing"},
}
DECISIONS = ("rate", "power", "coding")
COMMANDS = {
    "simulate": "simulate star.toml trace.npz",
    "simulate with feedback": "simulate radios.toml rayleigh --slots 200 --age 2 --error-db 1 --offer s1=3",
    "simulate a recording": "simulate replay/scenario.toml replay/channels.gains",
    "audit": "audit replay/scenario.toml replay/channels.gains run.jsonl",
    "compare": "compare star.toml trace.npz --policy algorithm1,learned --jobs 1",
    "optimum": "optimum star.toml trace.npz --routing --gap 0.1",
    "offline": "offline star.toml trace.npz --step 0.01 --iterations 20",
    "report": "report star.toml trace.npz --out report",
    "sweep": "sweep star.toml trace.npz --jobs 1 --out new.csv",
    "inspect": "inspect trace.npz --links",
    "transfer": "transfer star.toml rayleigh --send s1=star.toml --into received --symbols 1024",
}
"""Each takes `--json`, in a folder with the files of both releases."""


def _channel():
    """The true gains, which fade slowly, and their estimates: whole decibels, noisy, and 2 dB too hopeful."""
    random, shape = np.random.RandomState(0), (WARM_SLOTS + RESUMED_SLOTS, len(LINKS), TABLE["radio"]["tones"])
    fading = random.normal(size=(*shape, 2))
    for t in range(1, len(fading)):
        fading[t] = 0.98 * fading[t - 1] + np.sqrt(1 - 0.98**2) * fading[t]
    true = np.repeat([link["mean_gain"] for link in TABLE["links"]], 2)[:, None] * (fading**2).mean(axis=-1)
    return true, 10 ** (np.round(10 * np.log10(true) + random.normal(2, 1, shape)) / 10)


TRUE, SEEN = _channel()


def play(daemon, first, count, due=((),) * AGE, topics=DECISIONS):
    """Be the radios for these slots. Returns each slot's messages by topic, and the reports that are still `due`."""
    subscriber, due, slots = daemon.subscribe(*topics), list(due), []
    for t in range(first, first + count):
        daemon.feed(LINKS, [SEEN[max(t - AGE, 0)]], t, age=AGE, reports=due.pop(0), offered={"s1": OFFER})
        slots.append({topic: subscriber.next(topic) for topic in topics})
        power = slots[-1]["power"]
        due.append(
            [
                {"seq": power["seq"], "from": sent["from"], "to": to, "ok": _arrived(sent, to, TRUE[t])}
                for sent in power["transmissions"]
                for to in sent["to"]
            ]
        )
    subscriber.socket.close()
    return slots, due


def _arrived(sent, to, gains):
    snrs = gains[LINKS.index((sent["from"], to))] * sent["power"] / TABLE["radio"]["noise"]
    needed = [10 ** (TABLE["radio"]["modes"][mode]["snr_db"] / 10) for mode in sent["modes"]]
    return [bool(snr >= least) for snr, least in zip(snrs, needed, strict=True)]


def carried(status):
    """What a daemon's status owes to its state alone."""
    kept = ("slot", "seq", "epoch", "pending_changes", "prices", "backlog", "waiting", "left_out")
    links = {
        f"{link['from']} {link['to']}": {key: link[key] for key in ("loss", "tones")} for link in status["by_link"]
    }
    return {key: status[key] for key in kept} | {"by_link": links}


def behaviour(slots):
    """The means of what is admitted and sent in these slots, and of the sum of each sender's highest capacity price."""
    prices = [slot["power"]["prices"]["capacity"] for slot in slots if "prices" in slot["power"]]
    highest = [{arc["from"]: arc["price"] for arc in sorted(arcs, key=lambda arc: arc["price"])} for arcs in prices]
    return {
        "admitted": np.mean([sum(slot["rate"]["admit"].values()) for slot in slots]),
        "sent": np.mean([sum(send["amount"] for send in slot["coding"]["send"]) for slot in slots]),
        "price": np.mean([sum(senders.values()) for senders in highest]),
    }


def keys(value, path=""):
    """Each place in a JSON value, with its type, such as ".send[].amount number". An id is "*", and null is nothing."""
    if isinstance(value, dict):
        inner = (keys(item, f"{path}.{'*' if key in IDS or len(key) == 1 else key}") for key, item in value.items())
        return {path, f"{path} map"}.union(*inner)
    if isinstance(value, list):
        return {path, f"{path} list"}.union(*(keys(item, f"{path}[]") for item in value))
    kind = {bool: "flag", int: "number", float: "number", str: "text", bytes: "bytes"}.get(type(value))
    return {path, f"{path} {kind}"} if kind else {path}


def printed_keys(invoke, name):
    return keys(json.loads(invoke(*COMMANDS[name].split(), "--json")))


def wire_keys(daemon):
    """{topic or request: its keys}, of a new daemon that has a state file."""
    watcher = daemon.subscribe("stats")
    said = {"configure": [daemon.request("configure", multipliers=True, prices=1)], "greeting": [watcher.greeting]}
    slots, _ = play(daemon, 0, 300, topics=(*DECISIONS, "iterates", "channel"))
    said |= {topic: [slot[topic] for slot in slots] for topic in slots[0]}
    said["topology"] = [watcher.next("topology")]
    while (stats := watcher.next("stats"))["seq"] < len(slots):
        pass
    said["stats"] = [stats]
    said["change"] = [daemon.request("topology", remove={"links": [["nb", "nc"]]}, at_slot=5000)]
    said |= {op: [daemon.request(op)] for op in ("snapshot", "status", "scenario", "nonsense")}
    return {name: set().union(*map(keys, messages)) for name, messages in said.items()}
