"""The decisions socket as a stream of messages, for the subscriber and the bundled tools."""

import logging
from collections import deque
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import zmq

from fadecast.adapters.client.line import Line
from fadecast.adapters.client.waiting import Deadline, Steps
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.security import ClientKeys

log = logging.getLogger(__name__)
DECISIONS = ("rate", "power", "coding")
QUEUED_MESSAGES = 100_000
"""What a slow reader may fall behind by before the daemon starts to drop its messages."""
_NEEDS = {"rate": "admit", "power": "transmissions", "coding": "send", "topology": "scenario", "nodes": "queues"}
_NOBLOCK = int(zmq.NOBLOCK)


class Message(NamedTuple):
    topic: str
    body: dict[str, Any]


class Stream:
    """The first message is always a `topology`, and nothing published after it is missed in joining."""

    def __init__(
        self, endpoint: str, keys: ClientKeys | None, topics: Iterable[str], queue: int = QUEUED_MESSAGES
    ) -> None:
        self.line = Line(zmq.SUB, endpoint, keys, rcvhwm=queue)
        self.topology: dict[str, Any] = {}
        """The last `topology` message that `take` has returned."""
        self._early: deque[Message] = deque(maxlen=queue)
        self._asked = Deadline(0)
        self._complained = False
        for topic in (*topics, "topology"):
            self.line.socket.subscribe(topic)

    def take(self, skip: Container[bytes] = ()) -> Message | None:
        """The next message, if one is waiting. Those with a topic in `skip` are dropped unread."""
        if self._early and self.topology:
            return self._early.popleft()
        while message := self._read(skip):
            if message.topic == "topology":
                self.topology = message.body
            elif not self.topology:
                if message.topic != "stats":  # Out of turn, its lower `seq` would look like a restart.
                    self._early.append(message)
                continue
            elif message.body["epoch"] != self.topology["epoch"] and self._asked.passed:
                # The change was lost in a full queue.
                self._asked = Deadline(1)
                self.ask_topology()
            return message
        return None

    def receive(self, deadline: Deadline) -> Steps[Message | None]:
        """The next message, or None at the deadline."""
        while not (message := self.take()):
            self.line.update()
            if deadline.passed:
                break
            yield self.line.wait(deadline, zmq.POLLIN)
        return message

    def ask_topology(self) -> None:
        """Have the daemon repeat `topology`, which comes after all that it has published so far."""
        self.line.socket.subscribe("topology")

    def close(self) -> None:
        self.line.close()

    def _read(self, skip: Container[bytes]) -> Message | None:
        receive = self.line.socket.recv
        while True:
            try:
                frames = [receive(_NOBLOCK, False)]  # Quicker than recv_multipart.
            except zmq.Again:
                return None
            while frames[-1].more:
                frames.append(receive(_NOBLOCK, False))
            if frames[0].bytes in skip:
                continue
            if message := _decode(frames):
                return message
            if not self._complained:
                self._complained = True
                log.warning("skipping messages from %s that are not a Fadecast daemon's", self.line.endpoint)


def _decode(frames: list[zmq.Frame]) -> Message | None:
    try:
        topic, body = frames[0].bytes.decode(), wire.unpack(frames[1].bytes)
        whole = type(body["seq"]) is type(body["epoch"]) is int and "slot" in body and _NEEDS.get(topic, "seq") in body
    except (ValueError, TypeError, LookupError):
        return None
    return Message(topic, body) if whole else None
