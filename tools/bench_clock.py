"""How late the decisions of `serve --clock` reach a subscriber.

    python -m tools.bench_clock [--seconds 10] [--flood]

One process plays all the radios of live8: it offers 0.5 Mbit/s a session, and answers each slot with a message from
every receiver. The baseline is a bare publisher that sleeps until each slot is due, and decides nothing.
"""

import math
import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import click
import msgpack
import numpy as np
import zmq

from tools.command import ROOT
from tools.daemons import FREE, serving

OFFER, MEAN_GAIN = 0.1, 4e-10


def bare_publisher(seconds, pipe):
    publisher = zmq.Context().socket(zmq.PUB)
    publisher.bind(FREE)
    pipe.send(publisher.last_endpoint.decode())
    while True:
        number = math.ceil(time.time() / seconds)
        time.sleep(max(number * seconds - time.time(), 0))
        body = {"slot": number, "seq": number, "starts": (number + 1) * seconds, "transmissions": []}
        publisher.send_multipart([b"power", msgpack.packb(body)])


def flooder(endpoint):
    push = zmq.Context().socket(zmq.PUSH)
    push.connect(endpoint)
    frames = [msgpack.packb([["1", "2"]]), msgpack.packb({"slot": 2**62, "gains": [[MEAN_GAIN]]})]
    while True:
        push.send_multipart(frames)


def follow(subscriber, seconds, duration, answer=lambda slot: None):
    """The lateness of each slot after the first second, and the share that was skipped."""
    late, labels, began = [], [], time.time()
    while (now := time.time()) < began + 1 + duration:
        topic, body = subscriber.recv_multipart()
        now, slot = time.time(), msgpack.unpackb(body)
        if topic == b"power":
            answer(slot)
            if now > began + 1:
                late.append(now - slot["starts"] + seconds)
                labels.append(slot["slot"])
    median, p99 = 1e6 * np.quantile(late, [0.5, 0.99])
    return f"median {median:,.0f} us, p99 {p99:,.0f} us, {1 - len(labels) / (labels[-1] - labels[0] + 1):.2%} skipped"


def radios(daemon):
    random = np.random.default_rng(0)

    def answer(slot):
        daemon.push(b"\x90", msgpack.packb({"slot": 0, "gains": [], "offered": {"s1": OFFER, "s2": OFFER}}))
        for sender, to in ((tx["from"], to) for tx in slot["transmissions"] for to in tx["to"]):
            report = {"seq": slot["seq"], "from": sender, "to": to, "ok": [random.random() < 0.9]}
            body = {"slot": slot["slot"], "gains": [[random.exponential(MEAN_GAIN)]], "reports": [report]}
            daemon.push(msgpack.packb([[sender, to]]), msgpack.packb(body))

    return answer


def beside(target, *arguments):
    (process := multiprocessing.get_context("spawn").Process(target=target, args=arguments, daemon=True)).start()
    return process


@click.command(help=__doc__)
@click.option("--seconds", "duration", default=10.0)
@click.option("--flood", is_flag=True, help="One more radio sends as fast as it can.")
def main(duration, flood):
    text = (ROOT / "controller" / "scenarios" / "live8.toml").read_text()
    for seconds in (0.01, 0.002, 0.001):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "live8.toml").write_text(
                re.sub(r"slot_seconds = .*", f"slot_seconds = {seconds}", text)
            )
            with serving(path, "--clock", "--policy", "learned") as daemon:
                flooding = flood and beside(flooder, daemon.channels)
                figures = follow(daemon.subscribe("power").socket, seconds, duration, radios(daemon))
                print(f"{1000 * seconds:g} ms slots: {figures}")
                if flooding:
                    flooding.kill()
        ours, theirs = multiprocessing.Pipe()
        bare = beside(bare_publisher, seconds, theirs)
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.connect(ours.recv())
            subscriber.subscribe("power")
            print(f"    a bare publisher: {follow(subscriber, seconds, duration)}")
        bare.kill()


if __name__ == "__main__":
    main()
