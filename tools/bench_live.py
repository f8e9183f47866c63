"""Live streams in real time: a daemon, the air and a process for each node, all on this machine.

    python -m tools.bench_live steady [--seconds 60] [--slot-ms 5] [--air ../shared/air.py]
    python -m tools.bench_live iperf
    python -m tools.bench_live faults
    python -m tools.bench_live soak --seconds 3600

The baseline of `steady` is the scenario's delay_max. That of `iperf` is `simulate --measure heard`, with endless data.
"""

import json
import re
import subprocess
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from random import Random

import click
import numpy as np

from fadecast.controller.network.reading import load_scenario
from tools.command import ROOT, fadecast
from tools.live import live_network
from tools.live_model import LABEL

SIZE = 1316
DRAIN_SECONDS = 4


class Traffic:
    """Evenly spaced datagrams in every session. Each is checked as it comes out, and only its times are kept."""

    def __init__(self, network, bits_a_second):
        self.network, self.gap, self.sent = network, 8 * SIZE / bits_a_second, 0
        self.arrivals, self.faults = defaultdict(list), 0
        self._filler, self._began = Random(0).randbytes(2 * SIZE), time.monotonic()
        network.on_datagram = self._take

    def run(self, seconds, during=None):
        """`during` runs in another thread, so that the sources keep their pace."""
        end = time.monotonic() + seconds
        with ThreadPoolExecutor(1) as thread:
            other = thread.submit(during or (lambda: None))
            while time.monotonic() < end or not other.done():
                time.sleep(max(self._began + self.sent * self.gap - time.monotonic(), 0))
                for session in self.network.inputs:
                    self.network.send(session, LABEL.pack(self.sent, time.time()) + self._body(self.sent))
                self.sent += 1
            return other.result()

    def since(self, then):
        """By sink: the rows (number, sent, arrived) of what came after this time."""
        tables = {key: np.array(self.arrivals[key]).reshape(-1, 3) for key in self.network.outputs}
        return {key: table[table[:, 2] > then] for key, table in tables.items()}

    def _body(self, number):
        return self._filler[number % SIZE :][: SIZE - LABEL.size]

    def _take(self, key, datagram):
        number, sent = LABEL.unpack_from(datagram)
        in_order = not self.arrivals[key] or number > self.arrivals[key][-1][0]
        self.faults += not (in_order and datagram[LABEL.size :] == self._body(number))
        self.arrivals[key].append((number, sent, time.time()))


def usage(process):
    """Its seconds of processor time and its resident megabytes, on Linux."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100, int(fields[21]) * 4096 / 1e6


def processes(network):
    return {"daemon": network.daemon.process, "air": network.air} | network.nodes


def print_load(network, before, seconds):
    shares = {name: (usage(process)[0] - before[name]) / seconds for name, process in processes(network).items()}
    print("share of a core:", ", ".join(f"{name} {share:.0%}" for name, share in shares.items()))
    status = network.daemon.request("status")
    sent, late = (sum(frames[key] for frames in status["frames"].values()) for key in ("sent", "late"))
    print(f"late frames by the nodes' count: {late:,} of {sent + late:,}, {late / (sent + late):.2%}")
    print(
        f"missed slots: {status['deadline_misses'] - network.joined['deadline_misses']:,}; the air:", network.stop_air()
    )
    return status


def steady(network, seconds, rate):
    traffic, before = Traffic(network, rate), {name: usage(p)[0] for name, p in processes(network).items()}
    traffic.run(seconds)
    time.sleep(DRAIN_SECONDS)
    for (session, sink), table in traffic.since(0).items():
        delay = 1000 * (table[:, 2] - table[:, 1])
        print(
            f"{session} at {sink}: {len(table):,} of {traffic.sent:,} datagrams; delay mean {delay.mean():.0f} ms, "
            f"p99 {np.quantile(delay, 0.99):.0f} ms"
        )
    print(f"damaged, repeated or out of order: {traffic.faults}")
    print_load(network, before, seconds + DRAIN_SECONDS)


def soak(network, seconds, rate):
    traffic, parts = Traffic(network, rate), 12
    for _ in range(parts):
        began = time.time()
        traffic.run(seconds / parts)
        delays = [1000 * np.mean(table[:, 2] - table[:, 1]) for table in traffic.since(began).values()]
        memory = {name: usage(process)[1] for name, process in processes(network).items()}
        nodes = sum(memory[node] for node in network.nodes)
        shown = " ".join(f"{delay:.0f}" for delay in delays)
        print(f"delay by sink {shown} ms; daemon {memory['daemon']:.1f} MB, all nodes {nodes:.1f} MB", flush=True)
    time.sleep(DRAIN_SECONDS)
    print(
        f"{traffic.sent:,} sent;", [len(table) for table in traffic.since(0).values()], f"came; {traffic.faults} faults"
    )
    print_load(network, dict.fromkeys(processes(network), 0), seconds)


def faults(network, seconds, rate):
    """The longest silence at any sink after each fault, and how many datagrams the worst sink lost."""
    traffic, first = Traffic(network, rate), network.sessions[0]
    ends = {end for session in network.sessions for end in (session.source, *session.sinks)}

    def restart(node):
        network.kill(node)
        network.start(node)

    def restart_daemon():
        network.daemon.process.kill()
        network.start_daemon()

    power = traffic.run(10) or network.daemon.request("status")["power"]
    relay = max(power.keys() - ends, key=power.get)
    trials = {
        f"relay {relay} is killed": lambda: network.kill(relay),
        f"relay {relay} is back": lambda: network.start(relay),
        "the daemon is restarted": restart_daemon,
        f"source {first.source} is restarted": lambda: restart(first.source),
        f"sink {first.sinks[-1]} is restarted": lambda: restart(first.sinks[-1]),
    }
    for name, fault in trials.items():
        began = time.time()
        traffic.run(seconds, fault)
        tables = traffic.since(began).values()
        silence = max(np.diff([began, *table[:, 2], time.time()]).max() for table in tables)
        lost = [int(table[-1, 0] - table[0, 0] + 1 - len(table)) if len(table) else None for table in tables]
        print(f"{name}: longest silence {silence:.1f} s; lost by sink {lost}; {traffic.faults} faults", flush=True)


def iperf(network, seconds, rate):
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(["iperf", "-u", *map(str, arguments)], stdout=subprocess.PIPE, text=True)
            stack.callback(process.kill)
            return process

        servers = {
            key: start("-s", "-B", "127.0.0.1", "-p", port, "-i", 1, "-y", "C") for key, port in network.outputs.items()
        }
        before = {name: usage(process)[0] for name, process in processes(network).items()}
        time.sleep(0.5)
        for port in network.inputs.values():
            start("-c", "127.0.0.1", "-p", port, "-b", int(rate), "-t", seconds + 1, "--no-udp-fin")
        time.sleep(seconds + 1)
        for (session, sink), server in servers.items():
            server.kill()
            by_second = [float(line.split(",")[8]) / 1e6 for line in server.stdout if line.count(",") > 8]
            whole, half = sum(by_second) / seconds, np.mean(by_second[len(by_second) // 2 :])
            print(f"{session} at {sink}: {whole:.2f} Mbit/s over the whole run, {half:.2f} in its second half")
        status = print_load(network, before, seconds + 1.5)
        print("the sources:", status["inputs"], "\nthe sinks:", status["outputs"])


def simulated(text, folder, policy, seed, seconds):
    endless = Path(folder) / "endless.toml"
    endless.write_text(text.replace("offered = true", ""))
    radio = load_scenario(endless).radio
    flags = ["--policy", policy, "--seed", seed, "--slots", int(seconds / radio.slot_seconds), "--doppler", 1, "--json"]
    done = fadecast("simulate", endless, "rayleigh", "--measure", "heard", "--age", 3, "--error-db", 1, *flags)
    rates = json.loads(done.stdout)["delivered"]
    print(
        "simulate, over the whole run:",
        {m: round(rate * radio.tone_hz / 1e6, 2) for m, rate in rates.items()},
        "Mbit/s",
    )


TRIALS = {
    "steady": (steady, 60, 0.5e6),
    "iperf": (iperf, 120, 5e6),
    "faults": (faults, 12, 0.5e6),
    "soak": (soak, 3600, 0.5e6),
}


@click.command(help=__doc__)
@click.argument("trial", type=click.Choice(list(TRIALS)))
@click.option("--scenario", type=Path, default=ROOT / "controller" / "scenarios" / "live8.toml")
@click.option("--policy", default="learned")
@click.option("--seconds", type=float)
@click.option("--rate", type=float, help="Bit/s in each session.")
@click.option("--slot-ms", type=float)
@click.option("--lead", default=1)
@click.option("--seed", default=0)
@click.option("--air", help="An outside radio's program, in place of `fadecast air`.")
def main(trial, scenario, policy, seconds, rate, slot_ms, lead, seed, air):
    run, usual_seconds, usual_rate = TRIALS[trial]
    text, seconds = scenario.read_text(), seconds or usual_seconds
    if slot_ms:
        text = re.sub(r"slot_seconds = .*", f"slot_seconds = {slot_ms / 1000}", text)
    if trial == "iperf":
        text = re.sub(r"delay_max = .*", "", text)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "scenario.toml").write_text(text)
        with live_network(
            path, "--policy", policy, "--lead", lead, air=air, seed=seed, listen=trial != "iperf"
        ) as network:
            run(network, seconds, rate or usual_rate)
        if trial == "iperf":
            simulated(text, folder, policy, seed, seconds)


if __name__ == "__main__":
    main()
