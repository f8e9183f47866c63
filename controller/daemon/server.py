"""The daemon's loop. One thread decides slots, and between two of them attends to everything else."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from time import perf_counter
from typing import Any

import zmq

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import state_file, wire
from fadecast.controller.daemon.alarm import Alarm
from fadecast.controller.daemon.arrivals import Arrivals
from fadecast.controller.daemon.changes import Changes
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.control import Control
from fadecast.controller.daemon.intake import Intake
from fadecast.controller.daemon.interpreter import Collector
from fadecast.controller.daemon.job_process import jobs_in_a_process
from fadecast.controller.daemon.meters import SAMPLE_SLOTS, Flows, Latency, radio_figures
from fadecast.controller.daemon.publisher import Publisher
from fadecast.controller.daemon.saver import Saver, resume
from fadecast.controller.daemon.settings import Settings
from fadecast.controller.daemon.sockets import Sockets
from fadecast.controller.network.reading import parse_change
from fadecast.controller.network.schema import Change
from fadecast.controller.runtime.engine import Engine

log = logging.getLogger(__name__)
_TICK_SECONDS = 1.0
_BURST_SECONDS = 0.002
"""While slots queue up, requests and subscriptions wait no longer than this and one slot."""
_INSTANT_SECONDS = 4e-5
"""A poll that ends sooner than this found something waiting already."""
_JOIN_POLL_SECONDS = 0.02
_JOB_GRACE_SECONDS = 0.03
"""A periodic job waits this long for a slot, so as to run just after one, when the next is furthest off."""
_AFTER_CHANGE_SECONDS = 0.003
"""After a change, all other work waits this long for a slot, so as not to lengthen the same pause."""


class Daemon:
    """Once made, it has resumed from the state file, is bound and is warm."""

    def __init__(self, engine: Engine, settings: Settings) -> None:
        settings = replace(settings, slot_seconds=settings.slot_seconds or engine.scenario.radio.slot_seconds)
        self._engine, self._settings = engine, settings
        with contextlib.ExitStack() as opened:
            extras = settings.extras
            if settings.state:
                opened.enter_context(state_file.claimed(settings.state))
                extras = resume(engine, settings.state, extras)
            self.alarm = alarm = opened.enter_context(contextlib.closing(Alarm()))
            self._sockets = sockets = opened.enter_context(contextlib.closing(Sockets(settings, alarm.stop)))
            self._intake = self._open_intake(sockets)
            self._publisher = Publisher(sockets, engine, settings, extras)
            self._saver = Saver(engine, settings, self._publisher.extras, alarm.ring) if settings.state else None
            self._changes = opened.enter_context(contextlib.closing(Changes(engine, self._publisher.forms, alarm.ring)))
            self._control = Control(sockets, engine, self._changes, self._publisher, self._saver, self._status)
            opened.enter_context(jobs_in_a_process(engine.slot_state.policy))
            engine.warm_up()
            self._publisher.warm_up()
            self._changes.wait()
            self.close = opened.pop_all().close
        self.endpoints = sockets.endpoints
        self._latency = Latency(settings.slot_seconds and settings.slot_seconds * (settings.lead or 1))
        self._flows = Flows(engine)
        self._arrivals = Arrivals(settings.slot_seconds)
        self._take = self._intake.newest if settings.live else self._intake.next
        readers = self._intake.socket, self._publisher.socket, self._control.socket, alarm.reader.fileno()
        self._watched, self._behind = [(reader, int(zmq.POLLIN)) for reader in readers], False
        self._started = self._last_slot = self._free_since = perf_counter()
        self._chore_due, self._slot_rate, self._changed = self._started, 0.0, False
        engine.on_change, engine.on_queue = self._on_change, self._intake.follow_change
        self._collector = Collector()
        self._slot_first = 0.0
        """Until when only a slot or a request is attended to, or 0."""
        self._policy_errors = Complaints("published an idle slot")
        engine.on_policy_error = self._policy_errors.add
        # Python and pydantic set much up on first use, which would otherwise fall between two slots.
        self._status()
        parse_change({"add": {}, "remove": {}}).as_map()
        engine.snapshot()

    def run(self) -> None:
        """Serve until the alarm is stopped. Raises OSError if the checking of keys has failed."""
        channels, publish, control, alarm = (reader for reader, _ in self._watched)
        chores, rung = self._chores(), False
        while not self.alarm.stopping:
            ready = self._wait()
            # Subscriptions go first, so that whoever has joined gets the very next slot.
            if publish in ready:
                self._publisher.take_subscriptions()
            if control in ready:
                self._control.take_request()
            if channels in ready:
                self._decide_waiting()
            if alarm in ready:
                self.alarm.reader.recv(4096)
                rung = True
            if rung and not self._slot_first:
                rung = False
                self._control.attend()
            if self._slot_first:
                continue
            if self._saver:
                self._saver.attend()
            if perf_counter() >= self._chore_due:
                self._chore_due = next(chores)
        self._finish()

    def _open_intake(self, sockets: Sockets) -> Intake:
        return Intake(sockets, self._engine)

    def _finish(self) -> None:
        self._publisher.retry()
        self._control.close()
        if self._saver:
            self._saver.close()
        if self._sockets.access:
            self._sockets.access.check()

    def _wait(self) -> dict[Any, int]:
        """The sockets that have something to read, once there is one or a periodic job is due."""
        began = perf_counter()
        seconds = self._chore_due - began
        if self._saver:
            seconds = min(seconds, self._saver.due - time.monotonic())
        seconds = self._slot_first - began if self._slot_first else seconds + _JOB_GRACE_SECONDS
        watched = self._watched
        if self._publisher.waiting:
            watched, seconds = watched[1:], 0 if self._publisher.retry() else min(seconds, _JOIN_POLL_SECONDS)
        if self._control.full:
            watched = [item for item in watched if item[0] is not self._control.socket]
        if began - self._last_slot < self._settings.silence:
            seconds = min(seconds, self._arrivals.longest_wait)
        milliseconds = max(0, math.ceil(1000 * seconds))
        ready: dict[Any, int] = dict(zmq.zmq_poll(watched, milliseconds))
        woken = perf_counter()
        if woken >= self._slot_first:
            self._slot_first = 0.0
        self._behind = woken - began < _INSTANT_SECONDS
        if not self._behind or self._intake.socket not in ready:
            self._arrivals.waited(began, woken, milliseconds / 1000)
        # Time spent on other work since the last slot counts against a slot that was waiting all along.
        self._free_since = self._free_since + woken - began if self._behind else woken
        return ready

    def _decide_waiting(self) -> None:
        """Decide one slot, or a burst of them when they are queueing. Asking an empty socket is the slow case."""
        intake, publisher = self._intake, self._publisher
        until = perf_counter() + _BURST_SECONDS if self._behind else 0.0
        while not publisher.waiting:
            try:
                if measurement := self._take():
                    publisher.slot(self._engine.step(*measurement), measurement)
                    intake.note(measurement.slot)
                    self._last_slot, self._slot_first = perf_counter(), 0.0
                    latency = self._last_slot - self._free_since
                    queued = 0.0 if self._settings.live else self._arrivals.queued(self._free_since)
                    self._latency.add(latency, queued)
                    self._engine.plan_ahead()
                    if not self._latency.count % SAMPLE_SLOTS:
                        self._flows.sample()
            except zmq.Again:
                return
            except InputError as error:
                intake.rejected.add(error)
            self._free_since = perf_counter()
            if self._free_since > until:
                return

    def _on_change(self, change: Change) -> None:
        self._changed, self._slot_first = True, perf_counter() + _AFTER_CHANGE_SECONDS
        self._intake.follow_change()
        self._flows.follow_change()
        self._publisher.topology(change)

    def _chores(self) -> Iterator[float]:
        """The work of each second, in pieces that fit between two slots. Yields when the next piece is due."""
        then, slots_then, was_silent = perf_counter(), 0, False
        while True:
            yield then + _TICK_SECONDS
            now, slots = perf_counter(), self._latency.count
            self._slot_rate, then, slots_then = (slots - slots_then) / (now - then), now, slots
            self._flows.mark()
            yield now
            if wire.STATS in self._publisher.wanted:
                epoch, flows = self._engine.epoch, self._flows.report()
                yield now
                flows = flows if epoch == self._engine.epoch else self._flows.report()
                self._publisher.stats(self._counters() | flows | radio_figures(self._engine))
                yield now
            self._intake.report()
            self._policy_errors.flush()
            if slots and self._silent() != was_silent:
                was_silent = not was_silent
                log.info("the source has gone silent" if was_silent else "the source is sending again")
            # A source's new list of links can outdate what was prepared.
            self.alarm.ring()
            # Only a change, or a user's policy, can turn old objects into garbage.
            if (self._changed or self._engine.user) and not self._changes.busy:
                yield now
                self._collector.collect()
                self._changed = False

    def _silent(self) -> bool:
        return perf_counter() - self._last_slot > self._settings.silence and not self._publisher.waiting

    def _counters(self) -> dict[str, Any]:
        engine, intake, now = self._engine, self._intake, perf_counter()
        return self._publisher.stamp() | {
            **self._publisher.resumed,
            **self._publisher.clock,
            "uptime": now - self._started,
            "policy": engine.options.policy,
            "slots": self._latency.count,
            "slots_per_second": self._slot_rate,
            "rejected": intake.rejected.count,
            "last_rejection": intake.rejected.last,
            "policy_errors": self._policy_errors.count,
            "last_policy_error": self._policy_errors.last,
            "skipped": intake.skipped,
            "gaps": intake.gaps,
            "rewinds": intake.rewinds,
            "unknown_links": engine.unknown_links,
            "slot_seconds": self._settings.slot_seconds,
            "deadline_misses": self._latency.misses,
            "source_silent": self._silent(),
            "idle_seconds": now - self._last_slot,
            "waiting_for_subscribers": self._publisher.waiting,
            "denied": self._sockets.denied.count,
            "pending_changes": len(engine.pending),
            "dropped_changes": list(engine.dropped),
            "state": self._saver and self._saver.report(),
            "latency": self._latency.report(),
        }

    def _status(self) -> dict[str, Any]:
        settings, publisher, scenario = self._settings, self._publisher, self._engine.scenario
        return self._counters() | {
            **self._flows.report(),
            **radio_figures(self._engine),
            "endpoints": self._sockets.endpoints,
            "encrypted": bool(settings.keys),
            "mode": next((mode for mode in ("clock", "live", "lossless") if getattr(settings, mode)), "default"),
            "options": asdict(self._engine.options),
            "subscribed": sorted(topic.decode() for topic in publisher.wanted),
            "queue": publisher.queue,
            "multipliers": publisher.multipliers,
            "prices": publisher.prices,
            "nodes": len(scenario.nodes),
            "links": len(scenario.links),
            "sessions": len(scenario.sessions),
            "tones": scenario.radio.tones,
        }
