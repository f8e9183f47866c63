import asyncio
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import msgpack
import numpy as np
import pytest
import zmq

from fadecast.adapters.client import AsyncControl, AsyncSender, AsyncSubscriber, Control, Sender, Subscriber
from fadecast.adapters.client.slots import Joiner
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon.security import ClientKeys, make_keys
from tests.adapters.stand_ins import DECIDED, TWO_NODES, Publisher
from tools.daemons import FREE, PATIENCE, serving, until

LINKS = (("1", "2"), ("2", "1"), ("2", "4"), ("4", "2"))
GAINS = np.random.default_rng(0).exponential(0.004, (300, 4, 2))


@pytest.fixture(scope="module")
def daemon():
    with serving() as served:
        yield served


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def nowhere(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('s')}/none"


def joined(publisher, seq=0, **keywords):
    with ThreadPoolExecutor() as pool:
        joining = pool.submit(Subscriber, publisher.endpoint, **keywords)
        publisher.greet(seq)
        return joining.result()


def test_a_new_subscriber_gets_the_very_next_slots_as_a_plain_one_does(daemon):
    plain = daemon.subscribe("rate", "power", "coding")
    with Subscriber(daemon.publish) as subscriber:
        with Sender(daemon.channels) as sender:
            for gains in GAINS:
                sender.send(LINKS, gains)
        slots = list(islice(subscriber, len(GAINS)))
        assert len(subscriber.scenario["nodes"]) == 8
    assert [slot.as_map() for slot in slots] == plain.slots(len(GAINS))
    assert [slot.slot for slot in slots] == list(range(len(GAINS)))
    assert subscriber.missed == 0


def test_the_asyncio_clients_work_side_by_side_on_one_loop(daemon):
    async def feed():
        async with AsyncSender(daemon.channels) as sender:
            for label, gains in enumerate(GAINS, 700):
                await sender.send(LINKS, gains, label)

    async def main():
        async with AsyncSubscriber(daemon.publish) as subscriber, asyncio.TaskGroup() as tasks:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(subscriber), 0.02)
            tasks.create_task(feed())
            labels = [(await anext(subscriber)).slot for _ in GAINS]
        return labels, await AsyncControl(daemon.control).status()

    labels, status = asyncio.run(main())
    assert labels == list(range(700, 1000))
    assert status["slot"] == 999


def test_control_changes_the_topology_and_raises_what_is_refused(daemon):
    control = Control(daemon.control)
    epoch = control.status()["epoch"]
    assert control.change(remove={"links": [(6, 8)]})["epoch"] == epoch + 1
    with pytest.raises(InputError, match="does not exist"):
        control.change(remove={"nodes": ["nobody"]})
    with pytest.raises(InputError, match="--state"):
        control.snapshot()


def test_gaps_half_slots_restarts_and_strange_messages():
    with Publisher() as publisher, joined(publisher, seq=5) as subscriber:
        publisher.slots(6, 7)
        publisher.slots(8, topics=("rate", "coding"))
        publisher.socket.send_multipart([b"rate", b"\xc1"])
        publisher.slots(11, 2, 3)
        seen = [(slot.seq, slot.missed, slot.restarted) for slot in islice(subscriber, 5)]
    assert seen == [(6, 1, False), (7, 0, False), (11, 3, False), (2, 0, True), (3, 0, False)]
    assert subscriber.missed == 4


def test_newest_passes_over_what_has_arrived_and_counts_it():
    with Publisher() as publisher, joined(publisher) as subscriber:
        publisher.slots(0, 1, 2, 5, 6)
        slots = [subscriber.newest()]
        while slots[-1].seq < 6:
            slots.append(subscriber.newest())
        assert subscriber.missed == sum(slot.missed for slot in slots) == 7 - len(slots)


def test_newest_returns_the_last_of_those_waiting():
    with Publisher() as publisher, ThreadPoolExecutor() as pool:
        joining = pool.submit(Subscriber, publisher.endpoint)
        publisher.await_subscriber()
        publisher.slots(0, 1, 2)  # Before the greeting, so they have surely arrived.
        publisher.say("topology", 3, scenario=TWO_NODES)
        with joining.result() as subscriber:
            assert ((slot := subscriber.newest()).seq, slot.missed) == (2, 2)


def test_slots_lost_at_the_end_are_counted_once():
    joiner, lost = Joiner(DECIDED), []
    for topics, seq in ((["topology"], 0), (DECIDED, 0), (["stats"], 5), (["stats"], 5), (DECIDED, 7)):
        for topic in topics:
            slot = joiner.add(topic, {"slot": seq, "seq": seq, "epoch": 0} | DECIDED.get(topic, {}))
        lost.append(joiner.lost)
    assert (lost, slot.missed) == ([0, 0, 4, 0, 2], 6)


def test_slots_that_come_before_the_greeting_are_kept():
    with Publisher() as publisher, ThreadPoolExecutor() as pool:
        joining = pool.submit(Subscriber, publisher.endpoint)
        publisher.await_subscriber()
        publisher.slots(0, 1)
        publisher.say("topology", 2, scenario=TWO_NODES)
        publisher.slots(2)
        with joining.result() as subscriber:
            seen = [(slot.seq, slot.missed, slot.restarted) for slot in islice(subscriber, 3)]
    assert seen == [(0, 0, False), (1, 0, False), (2, 0, False)]


def test_a_lost_topology_is_asked_for_again():
    with Publisher() as publisher, joined(publisher) as subscriber:
        publisher.slots(0, epoch=1)
        next(subscriber)
        publisher.greet(1, epoch=1, scenario=TWO_NODES | {"links": []})
        publisher.slots(1, epoch=1)
        next(subscriber)
        assert subscriber.scenario["links"] == []


def test_clients_with_keys_outlive_a_daemon(tmp_path):
    make_keys(tmp_path, ["me"])
    keys = ClientKeys.load(tmp_path / "me.key_secret")
    with serving("paper8", "--keys", tmp_path) as first:
        with pytest.raises(TimeoutError, match="needs a key"):
            Subscriber(first.publish, timeout=1)
        subscriber, sender = Subscriber(first.publish, keys=keys), Sender(first.channels, keys=keys)
        sender.send(LINKS, GAINS[0])
        assert next(subscriber).seq == 0
    with serving("paper8", "--keys", tmp_path, endpoints=first.endpoints) as second, subscriber, sender:
        reading = ThreadPoolExecutor().submit(next, subscriber)
        until(lambda: "topology" in Control(second.control, keys=keys).status()["subscribed"])
        sender.send(LINKS, GAINS[1])
        slot = reading.result()
    assert (slot.slot, slot.seq, slot.restarted) == (1, 0, True)


def test_timeouts_name_the_endpoint_and_the_cause(daemon, nowhere):
    absent = f"nothing answers at {nowhere}"
    with pytest.raises(TimeoutError, match=absent):
        Subscriber(nowhere, timeout=0.05)
    with pytest.raises(TimeoutError, match=absent):
        Control(nowhere, timeout=0.05).status()
    with pytest.raises(TimeoutError, match=absent), Sender(nowhere, timeout=0.05) as sender:
        sender.send(LINKS, GAINS[0])
    with Subscriber(daemon.publish) as subscriber, pytest.raises(TimeoutError, match="a source feeding"):
        subscriber._timeout = 0.05
        next(subscriber)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_closing_loses_nothing_to_a_slow_receiver_that_sends_heartbeats(context, nowhere, transport):
    receiver = context.socket(zmq.PULL)
    receiver.rcvhwm, receiver.rcvtimeo = 8, PATIENCE * 1000
    receiver.heartbeat_ivl, receiver.heartbeat_timeout = 10, PATIENCE * 1000
    receiver.bind(FREE if transport == "tcp" else nowhere)

    def feed(endpoint):
        with Sender(endpoint) as sender:
            for _ in range(600):
                sender.send(LINKS, np.ones((4, 20)))

    with ThreadPoolExecutor() as pool:
        feeding = pool.submit(feed, receiver.last_endpoint.decode())
        for slot in range(600):
            assert msgpack.unpackb(receiver.recv_multipart()[1])["slot"] == slot
            time.sleep(0.0003)
        feeding.result()


def test_a_sender_that_is_held_back_times_out_in_closing_and_yields_to_ctrl_c(context):
    receiver = context.socket(zmq.PULL)
    receiver.rcvhwm = 1
    receiver.bind(FREE)
    script = f"""
from fadecast.adapters.client import Sender
sender = Sender({receiver.last_endpoint.decode()!r}, timeout=1)
for _ in range(10): sender.send([(1, 2)], [[1.0] * 2000])
try: sender.close()
except TimeoutError as error: print(error, flush=True)
with Sender({receiver.last_endpoint.decode()!r}, timeout=None) as sender:
    for _ in range(10): sender.send([(1, 2)], [[1.0] * 2000])
    print("queued", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"is busy" in process.stdout.readline()
        assert process.stdout.readline() == b"queued\n"
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=PATIENCE)[1]


@pytest.mark.parametrize(
    ("links", "gains", "slot", "cause"),
    [
        (LINKS, GAINS[0].T, 0, "shape"),
        (LINKS, -GAINS[0], 0, "not decibels"),
        (LINKS, GAINS[0] * np.nan, 0, "finite"),
        (LINKS, GAINS[0] * 1j, 0, "complex"),
        (LINKS, GAINS[0], -1, "slot is an integer"),
        (LINKS, GAINS[0], 1.5, "slot is an integer"),
        (["12", "21"], GAINS[0, :2], 0, "pairs"),
        ([(1, 2), ("1", "2")], GAINS[0, :2], 0, "twice"),
    ],
)
def test_what_the_daemon_would_refuse_is_raised_at_the_sender(nowhere, links, gains, slot, cause):
    with Sender(nowhere) as sender, pytest.raises(InputError, match=cause):
        sender.send(links, gains, slot)
