"""An experiment: a scenario on a channel source. `simulate`, `report`, `sweep` and `compare` all run it from here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from fadecast.adapters.experiment.closed_loop import ClosedLoop, HeardLoop
from fadecast.adapters.experiment.conditions import Arrivals, Conditions, capped
from fadecast.adapters.experiment.packets import PacketLog
from fadecast.adapters.experiment.replay import Messages, Replay
from fadecast.adapters.experiment.tally import Summary, Tally
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.adapters.presence import Presence
from fadecast.channel_sources.source import Source, blocks
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.problem.samples import Samples, take_samples, topology_at, usual_count
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.status import traffic
from fadecast.controller.traffic.delay import TOLERANCE

Watch = Callable[[Decisions], object]
_BLOCK_SLOTS, _BLOCK_GAINS = 2048, 1 << 18
"""The most that are decided in one call."""


@dataclass(frozen=True)
class Span:
    """A run of `slots`, averaged from slot `first`. Its last topology holds from slot `since`."""

    slots: int
    first: int
    since: int

    @classmethod
    def of(cls, scenario: Scenario, slots: int, first: int | None = None) -> "Span":
        """By default the averages cover the second half of the last topology's time."""
        since = max(start for start, _ in scenario.timeline() if start < max(slots, 1))
        first = (since + slots) // 2 if first is None else first
        if first >= slots:
            raise InputError(f"there are {slots:,} slots, so there is nothing to average from slot {first:,}")
        return cls(slots, first, since)

    @property
    def sampled(self) -> range:
        """The slots that the optimum is for, since a channel that drifts has another in each part of the run."""
        return range(max(self.first, self.since), self.slots)


@dataclass(frozen=True)
class Experiment:
    """With feedback, `source` is the true channel. `seed` is that of the measurement errors and of the bursts."""

    scenario: Scenario
    source: Source
    conditions: Conditions = field(default_factory=Conditions)
    seed: int = 0
    most_looks: int | None = None
    """As for a `Tally`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "scenario", self.conditions.applied_to(self.scenario))

    @property
    def messages(self) -> Messages | None:
        """A recording's own reports and offers, unless `conditions` replace them."""
        return self.source.messages if self.conditions == Conditions() else None

    def check(self) -> None:
        """Raises InputError unless the conditions suit the scenario, and warns of sessions that get no data."""
        self.conditions.check(self.scenario, warn=not self.messages)

    def blocks(self) -> Iterable[Floats]:
        gains_a_slot = max(len(self.source.links) * self.source.tones, 1)
        return blocks(self.source, max(1, min(_BLOCK_SLOTS, _BLOCK_GAINS // gains_a_slot)))

    def decisions(self, engine: Engine) -> Iterator[Decisions]:
        """Those of `run`, for a caller that judges them itself. It saves the max-flows of the summary."""
        return _decided(engine, self.source.links, self.blocks(), self.conditions, self.seed, self.messages)

    def run(
        self, engine: Engine, first: int = 0, watch: Watch | None = None, cut: Iterable[Floats] | None = None
    ) -> Summary:
        """Decide every slot, and average from slot `first`. `cut` is the source's slots in blocks of other sizes."""
        gains = self.blocks() if cut is None else cut
        packets = PacketLog(first)

        def both(decisions: Decisions) -> None:
            packets.add(decisions)
            if watch:
                watch(decisions)

        summary = simulate(
            engine, self.source.links, gains, first, both, self.conditions, self.seed, self.messages, self.most_looks
        )
        delays = packets.delays(engine.network, self.offers(summary.slots), summary.left_out)
        limits = {session.id: session.delay_max for session in engine.scenario.sessions if session.delay_max}
        late = {
            name: found.mean > TOLERANCE * limits[name] for name, found in delays.items() if found and name in limits
        }
        unmet = [name for name in limits if late.get(name, name in summary.unmet_delay_max)]
        return replace(summary, packet_delays=delays, unmet_delay_max=unmet)

    def samples(self, span: Span) -> Samples:
        """The problem that a run is judged against: the last topology, with no session faster than its offers."""
        means = {name: float(amounts[span.sampled.start :].mean()) for name, amounts in self.offers(span.slots).items()}
        last = capped(topology_at(self.scenario, span.slots - 1), means)
        return take_samples(last, self.source.links, islice(self.source, span.sampled.start, None), usual_count(last))

    def offers(self, slots: int) -> dict[str, Floats]:
        """By session, what is offered in each of the first slots."""
        if not self.messages:
            return Arrivals(self.conditions, self.scenario, self.seed).next(slots)
        amounts: dict[str, Floats] = defaultdict(lambda: np.zeros(slots))
        for t, message in enumerate(islice(self.messages(), slots)):
            for session, amount in (message.fields.offered or {}).items():
                amounts[session][t] = amount
        return dict(amounts)


class _TrueReach:
    """With feedback, the controller may give up a link that works. The sinks behind it still count."""

    def __init__(self, links: Sequence[Pair]) -> None:
        self._links = links
        self._latest: tuple[Hypergraph, Presence] | None = None

    def marked(self, pieces: Iterable[Decisions], gains: Floats) -> Iterator[Decisions]:
        """The same pieces, whose `reachable` now follows the true `gains`."""
        for piece in pieces:
            if not self._latest or self._latest[0] is not piece.network:
                before = self._latest[1] if self._latest else None
                self._latest = piece.network, Presence(piece.network.scenario, self._links, before)
            for start, sinks in self._latest[1].follow(gains[: piece.slots]):
                piece.choices.reachable[start:] = [sink in sinks[m] for m, sink in piece.network.commodities]
            gains = gains[piece.slots :]
            yield piece


def simulate(
    engine: Engine,
    links: Sequence[Pair],
    gains: Iterable[Floats],
    first: int = 0,
    watch: Watch | None = None,
    conditions: Conditions | None = None,
    seed: int = 0,
    messages: Messages | None = None,
    most_looks: int | None = None,
) -> Summary:
    """`Experiment.run` for bare blocks of gains, each (slots, links, tones)."""
    tally, offered_before = Tally(first, most_looks), dict[str, float]()

    def note_offers() -> None:
        offered_before.update(traffic(engine.slot_state)["offered"])

    for decisions in _decided(engine, links, _marked(gains, first, note_offers), conditions, seed, messages):
        tally.add(decisions)
        if watch:
            watch(decisions)
    return tally.summary(engine, offered_before)


def _marked(gains: Iterable[Floats], first: int, reached: Callable[[], None]) -> Iterator[Floats]:
    """The same slots, cut so that a block begins at slot `first`. `reached` is called just before that block."""
    done = 0
    for whole in gains:
        for block in np.split(whole, [first - done]) if done < first < done + len(whole) else [whole]:
            if done == first:
                reached()
            done += len(block)
            yield block


def _decided(
    engine: Engine,
    links: Sequence[Pair],
    gains: Iterable[Floats],
    conditions: Conditions | None,
    seed: int,
    messages: Messages | None,
) -> Iterator[Decisions]:
    conditions, scenario = conditions or Conditions(), engine.scenario.model_copy(update={"events": engine.pending})
    conditions.check(scenario)
    links, arrivals = tuple(links), Arrivals(conditions, scenario, seed)
    loop = (HeardLoop if conditions.heard else ClosedLoop)(
        engine, ThresholdMedium(links), conditions.age, conditions.error_db, seed
    )
    replay, true_reach = Replay(engine, messages) if messages else None, _TrueReach(links)
    for block in gains:
        offered = arrivals.next(len(block))
        if replay:
            yield from replay.run(len(block))
        elif scenario.radio.feedback:
            yield from true_reach.marked(loop.run(block, offered), block)
        else:
            yield from engine.run(links, block, offered)
