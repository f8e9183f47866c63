"""The daemon's loop under `--clock`. Time decides when a slot is due, and messages only inform it."""

import time
from time import perf_counter
from typing import Any

import numpy as np
import zmq

from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.clock import Clock
from fadecast.controller.daemon.gathering import Gathering
from fadecast.controller.daemon.intake import SlotMessage
from fadecast.controller.daemon.meters import SAMPLE_SLOTS
from fadecast.controller.daemon.server import Daemon
from fadecast.controller.daemon.sockets import Sockets

_POLL_SECONDS = 1.1e-3
"""A poll counts in whole milliseconds, and overruns a little. A shorter wait is slept."""
_LAST_CALL_SECONDS = 1e-4
"""How long it goes on reading messages once a slot is due."""
_LONGEST_POLL_MS = 200


class ClockedDaemon(Daemon):
    _intake: Gathering

    def run(self) -> None:
        engine, settings = self._engine, self._settings
        assert settings.slot_seconds
        label = 0 if engine.slot is None else engine.slot + 1
        if label > limits.SLOT_LABEL // 2:
            raise InputError(f"{settings.state} ends at slot {label - 1}, which leaves --clock too few labels")
        self._no_gains, self._rung = np.zeros((0, engine.network.tones)), False
        chores, clock = self._chores(), None
        while not self.alarm.stopping:
            # A lossless daemon starts its clock for the first subscriber, and misses slots while one holds it back.
            if self._publisher.waiting:
                self._publisher.retry()
                self._attend(perf_counter() + 2 * _POLL_SECONDS)
            else:
                clock = clock or Clock(settings.slot_seconds, settings.lead or 1, label)
                self._attend(clock.due)
                if perf_counter() >= clock.due:
                    self._decide(clock)
                elif clock.due - perf_counter() < clock.seconds / 2:
                    continue  # Other work waits until just after the slot, when the next is furthest off.
            if self._rung:
                self._rung = False
                self._control.attend()
            if self._saver:
                self._saver.attend()
            if perf_counter() >= self._chore_due:
                self._chore_due = next(chores)
        self._finish()

    def _open_intake(self, sockets: Sockets) -> Gathering:
        return Gathering(sockets, self._engine)

    def _attend(self, due: float) -> None:
        """Wait for the sockets, until this time at the latest, and read what they have."""
        channels, publish, control, alarm = (reader for reader, _ in self._watched)
        watched = [item for item in self._watched if item[0] is not control] if self._control.full else self._watched
        if 0 < (left := due - perf_counter()) < _POLL_SECONDS:
            time.sleep(left)
        milliseconds = min(int((due - perf_counter()) / _POLL_SECONDS), _LONGEST_POLL_MS)
        ready = dict(zmq.zmq_poll(watched, max(milliseconds, 0)))
        if publish in ready:
            self._publisher.take_subscriptions()
        if channels in ready:
            self._intake.gather(max(due, perf_counter() + _LAST_CALL_SECONDS))
        if control in ready:
            self._control.take_request()
        if alarm in ready:
            self.alarm.reader.recv(4096)
            self._rung = True

    def _decide(self, clock: Clock) -> None:
        tick, publisher = clock.tick(), self._publisher
        message = SlotMessage((), self._no_gains, tick.label, self._intake.gathered.take(tick.label, tick.skipped))
        decisions = self._engine.step(*message)
        publisher.slot(decisions, message, tick.starts)
        if wire.NODES in publisher.wanted:
            publisher.nodes(self._intake.gathered.nodes.bulletin(decisions, tick.starts))
        self._latency.add(perf_counter() - tick.due)
        self._latency.misses += tick.skipped
        self._last_slot = self._intake.last_message
        self._engine.plan_ahead()
        if not self._latency.count % SAMPLE_SLOTS:
            self._flows.sample()

    def _counters(self) -> dict[str, Any]:
        gathered = self._intake.gathered
        labels = {"future_labels": gathered.future_labels, "stale_labels": gathered.stale_labels}
        return super()._counters() | labels | {"unknown_links": len(gathered.strange)} | gathered.nodes.report()
