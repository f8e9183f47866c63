"""Where a transfer's decisions come from: a controller of its own, on a source or on ns-3, or a running daemon."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import count, islice
from typing import TYPE_CHECKING, Any, NamedTuple

from fadecast.adapters.coding.tones import Air, Arrivals, Frames, by_flags, trimmed
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.adapters.ns3.medium import Ns3Medium, received
from fadecast.adapters.ns3.radios import Radios
from fadecast.channel_sources.source import ChannelSource, blocks
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.runtime.engine import Engine

if TYPE_CHECKING:
    from fadecast.adapters.client import Subscriber

_BLOCK_SLOTS = 64
Sending = Callable[[], Collection[str]]
"""Gives the sessions that have a sink without its copy."""


class Step(NamedTuple):
    decisions: dict[str, Any]
    """A line of a decisions file."""
    scenario: Scenario
    """The slot's topology: the same object until it changes."""
    final: bool
    """Whether it is certain that the topology will not change again."""
    air: Air | None = None
    """Where tones can be lost. It must be called once, before the next step."""


def decided(
    engine: Engine, source: ChannelSource, sending: Sending, conditions: Conditions | None = None, seed: int = 0
) -> Iterator[Step]:
    """With feedback, `source` is the true channel."""
    late = conditions or Conditions()
    loop = ClosedLoop(engine, ThresholdMedium(source.links), late.age, late.error_db, seed)
    for block in blocks(source, _BLOCK_SLOTS):
        _follow_files(engine, sending())
        for decisions in loop.run(block) if engine.scenario.radio.feedback else engine.run(source.links, block):
            for t in range(decisions.slots):
                air = None if (arrived := decisions.arrived(t)) is None else by_flags(arrived)
                yield Step(decisions.merged(t), decisions.network.scenario, not engine.pending, air)


def through_ns3(
    engine: Engine, radios: Radios, sending: Sending, conditions: Conditions, seed: int, slots: int | None
) -> Iterator[Step]:
    loop = ClosedLoop(engine, Ns3Medium(radios), conditions.age, conditions.error_db, seed)

    def air(decisions: Decisions, frames: Frames) -> Arrivals:
        on_air = decisions.transmissions()
        fitted = [
            [trimmed(frame, radios.room.get(rate, 0)) for frame, rate in zip(tones, tx["rates"], strict=True)]
            for tones, tx in zip(frames, on_air, strict=True)
        ]
        arrivals = radios.transmit(on_air, fitted)
        loop.report(decisions._replace(received=received(decisions, arrivals)))
        return arrivals

    for _ in islice(count(), slots):
        _follow_files(engine, sending())
        decisions = loop.decide(loop.measure(radios.measure()[None])[0])
        yield Step(decisions.merged(), engine.scenario, not engine.pending, partial(air, decisions))


def followed(subscriber: "Subscriber", slots: int | None) -> Iterator[Step]:
    published, scenario = subscriber.scenario, parse_scenario(subscriber.scenario)
    for slot in islice(subscriber, slots):
        if subscriber.scenario is not published:
            published, scenario = subscriber.scenario, parse_scenario(subscriber.scenario)
        yield Step(slot.as_map(), scenario, final=False)


def _follow_files(engine: Engine, sending: Collection[str]) -> None:
    """A session has data for as long as a sink lacks its file. Any other is `offered` nothing, which frees the air.

    Offering just the file's size would not do. Coding needs somewhat more, and the controller sends only the data
    that it believes to be there, so the last packets would never go.
    """
    sessions = engine.scenario.sessions
    if wrong := [s.as_map() | {"offered": not s.offered} for s in sessions if s.offered == (s.id in sending)]:
        engine.change(parse_change({"add": {"sessions": wrong}}))
