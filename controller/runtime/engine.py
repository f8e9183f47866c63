"""The controller with no sockets. The daemon, `simulate` and embedding programs all decide through this."""

import logging
from bisect import insort
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.estimation.feedback import NO_REPORTS
from fadecast.controller.model.decisions import Choices, Decisions
from fadecast.controller.model.measurement import NO_FIELDS, FieldReader, MessageFields
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Change
from fadecast.controller.policies.options import POLICIES, Options
from fadecast.controller.policies.own.own import UNLOADED, User
from fadecast.controller.policies.policy import capacity_prices, named
from fadecast.controller.runtime.migration import LAYOUT, migrate
from fadecast.controller.runtime.slot_state import SlotState
from fadecast.controller.runtime.status import status
from fadecast.controller.runtime.topology_change import PreparedChange

log = logging.getLogger(__name__)
_DROPS_SHOWN = 20
_NO_OFFERS = np.zeros((0, 0))


class Snapshot(NamedTuple):
    """All that later decisions depend on: `facts` that JSON can hold, and copies of the arrays."""

    facts: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class Engine:
    def __init__(self, scenario: Scenario, options: Options | None = None) -> None:
        self.options = options or Options()
        self.seq = 0
        """Slots decided so far."""
        self.epoch = 0
        """Topology changes so far."""
        self.slot: int | None = None
        """The last slot's label."""
        self.pending: list[Change] = sorted(scenario.events, key=_due)
        self.dropped: deque[str] = deque(maxlen=_DROPS_SHOWN)
        """Why the latest changes that were invalid when due were dropped."""
        self.unknown_links = 0
        """How many of the source's links the scenario lacks."""
        self.on_change: Callable[[Change], None] = lambda change: None
        """Called after each change has been applied, before the next slot is decided."""
        self.on_queue: Callable[[], None] = lambda: None
        """Called after a change has been put off until its slot."""
        self.on_policy_error: Callable[[InputError], None] = _raise
        """Called once a slot has been left idle because a user's policy failed in it."""
        self.prepared_when_due: Callable[[Change], PreparedChange] = self._prepared_now
        """Gives the prepared form of a waiting change whose slot has come. It may have been made beforehand."""
        self.links: Sequence[Pair] = ()
        """As the source last listed them."""
        self._origin = scenario
        present = scenario.model_copy(update={"events": ()})
        self.user = None if self.options.policy in POLICIES else User(self.options.policy, present)
        self.slot_state = SlotState(present, self.options, user=self.user)
        self._rows = self.slot_state.link_index.locate(()).rows

    def __getstate__(self) -> tuple[Scenario, Options, Snapshot, object]:
        """For `copy` and `pickle`. Compiled code holds the arrays by address, so a twin is built anew."""
        return self._origin, self.options, self.snapshot(), self.user and self.user.variables()

    def __setstate__(self, state: tuple[Scenario, Options, Snapshot, Any]) -> None:
        scenario, options, snapshot, variables = state
        Engine.__init__(self, scenario, options)
        self.restore(snapshot)
        if self.user:
            self.user.adopt(variables, self.scenario)

    @property
    def network(self) -> Hypergraph:
        return self.slot_state.network

    @property
    def scenario(self) -> Scenario:
        """The present topology, without events."""
        return self.network.scenario

    def field_reader(self) -> FieldReader:
        """For the present scenario. A change that is due may bring a session in with its first offer."""
        scenario = self.scenario
        sessions = (*scenario.sessions, *(session for change in self.pending for session in change.add.sessions))
        offered = [session.id for session in sessions if session.offered]
        radio = scenario.radio
        return FieldReader(radio.tones, radio.feedback, self.network.nodes, offered, radio.unlisted == "unknown")

    def warm_up(self) -> None:
        """Compile, or load from the cache, without deciding anything."""
        self._run(np.zeros((0, 0, self.network.tones)), self.slot_state.one_slot, NO_FIELDS, _NO_OFFERS)

    def step(
        self, links: Sequence[Pair], gains: ArrayLike, slot: int | None = None, fields: MessageFields = NO_FIELDS
    ) -> Decisions:
        """Decide one slot from `gains` (links, tones). The result's arrays are valid until the next call.

        With `unlisted = "unknown"`, a gain of NaN was not measured. Passing the same `links` object each time saves
        comparing them. Refused gains change nothing.
        """
        stream = self._shaped(links, gains, 2)[None]
        slot = self._next_label() if slot is None else slot
        self._prepare(links, stream, slot)
        if fields.heard:
            self._make_rows([(a, b) for a, b, *_ in fields.heard])
        return self._decide(stream, slot, self.slot_state.one_slot, fields, self._offers(fields.offered))

    def run(
        self, links: Sequence[Pair], gains: ArrayLike, offered: Mapping[str, Floats] | None = None
    ) -> Iterator[Decisions]:
        """Decide the next slots from `gains` (slots, links, tones), as `step` would, in one piece for each topology.

        `offered` has an amount for each slot, by session.
        """
        stream, done = self._shaped(links, gains, 3), 0
        while done < len(stream):
            slot, rest = self._next_label(), stream[done:]
            self._prepare(links, rest, slot)
            count = min(len(rest), _due(self.pending[0]) - slot) if self.pending else len(rest)
            count = 1 if self.slot_state.heard else count
            offers = self._offers(
                offered and {m: amounts[done : done + count] for m, amounts in offered.items()}, count
            )
            yield self._decide(rest[:count], slot, self.slot_state.choices(count), NO_FIELDS, offers)
            done += count

    def plan_ahead(self) -> None:
        """Do the next slot's work that needs no new gains, so that its decision comes sooner.

        The decisions are the same whether or not this is called. But `prices` and `iterates` must be read before it.
        """
        self.slot_state.plan_ahead()

    def change(self, change: Change) -> None:
        """Apply all of a change now, or queue it if it has an `at_slot`. Raises InputError and changes nothing."""
        if change.at_slot is None:
            self.apply(change, self._prepared_now(change))
        else:
            check_timed(change, self.scenario, self.pending)
            self.queue(change)

    def prepare_change(self, change: Change, base: SlotState, links: Sequence[Pair]) -> PreparedChange:
        """The long part of a change to `base`, which any thread may do. Raises InputError if the change is invalid."""
        return PreparedChange(base, base.network.scenario.after(change), self.options, links, self.user)

    def apply(self, change: Change, prepared: PreparedChange) -> None:
        """The short part of a change. It must have been prepared for the present slot state and links."""
        self._become(prepared)
        self.epoch += 1
        self.on_change(change)

    def queue(self, change: Change) -> None:
        """Put off a change that has passed `check_timed`."""
        insort(self.pending, change, key=_due)
        self.on_queue()

    def prices(self) -> dict[str, Any]:
        """The multipliers that solved (19f) in the last slot."""
        network, policy = self.network, self.slot_state.policy
        priced = capacity_prices(network, policy.layer)
        return {
            "capacity": [{"from": sender, "to": list(to), "price": price} for sender, to, price in priced],
            "power": named(network.nodes, policy.power_price),
        }

    def iterates(self, multipliers: bool = False) -> dict[str, Any]:
        """The policy's own variables in the last slot."""
        return self.slot_state.policy.describe(multipliers)

    def status(self) -> dict[str, Any]:
        """The queues so far: see `status.status`."""
        return status(self.slot_state)

    def snapshot(self) -> Snapshot:
        return self.capture()()

    def capture(self) -> Callable[[], Snapshot]:
        """Copy the state. The result, which any thread may call later, does the slower writing out of the facts."""
        self.plan_ahead()
        scenario, pending = self.scenario, tuple(self.pending)
        arrays = {name: array.copy() for name, array in self.slot_state.arrays().items()}
        facts = {
            "layout": LAYOUT,
            "links": self.slot_state.link_index.interferers,
            "dropped": list(self.dropped),
            "seq": self.seq,
            "epoch": self.epoch,
            "slot": self.slot,
        }

        def snapshot() -> Snapshot:
            maps = {
                "options": asdict(self.options),
                "origin": self._origin.as_map(),
                "scenario": scenario.as_map(),
                "pending": [change.as_map() for change in pending],
            }
            return Snapshot(facts | maps, arrays)

        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot. Edits to the scenario since then apply as one more topology change."""
        facts, arrays = snapshot
        try:
            origin, links = parse_scenario(facts["origin"]), tuple((str(a), str(b)) for a, b in facts["links"])
            options = dict(facts["options"])
            options["policy"] = options["policy"] if options["policy"] in POLICIES else UNLOADED
            saved = SlotState(parse_scenario(facts["scenario"]), Options(**options), links)
            saved.load(migrate(arrays, int(facts.get("layout", 1)), saved.network, saved.arrays()))
            pending = [parse_change(change) for change in facts["pending"]]
            counts = int(facts["seq"]), int(facts["epoch"]), None if facts["slot"] is None else int(facts["slot"])
            dropped = [str(cause) for cause in facts["dropped"]]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved state is not whole: {error}") from None
        edited = saved.network.scenario.with_edits(origin, self._origin)
        self.seq, self.epoch, self.slot = counts
        self.epoch += edited != saved.network.scenario
        self.pending = _with_edited_events(pending, origin.events, self._origin.events)
        self.dropped.extend(dropped)
        self.links = links
        self._become(PreparedChange(saved, edited, self.options, links, self.user))

    def _next_label(self) -> int:
        return 0 if self.slot is None else self.slot + 1

    def _shaped(self, links: Sequence[Pair], gains: ArrayLike, dimensions: int) -> Floats:
        try:
            array = np.asarray(gains)
        except ValueError:
            raise InputError("gains has rows of different lengths") from None
        if array.dtype.kind not in "fiu":
            raise InputError(f"gains holds {array.dtype} values, not real numbers")
        if array.ndim != dimensions or array.shape[-2:] != (len(links), self.slot_state.network.tones):
            raise InputError(
                f"gains has the shape {array.shape[array.ndim > 2 :]}, but there are {len(links)} links "
                f"and the scenario has {self.network.tones} tones"
            )
        # Any other layout would be another type to the compiler.
        return array if array.dtype == np.float64 and array.flags.carray else np.array(array, np.float64, order="C")

    def _prepare(self, links: Sequence[Pair], stream: Floats, slot: int) -> None:
        """Follow a new list of links, and fire the changes that are due, unless the gains are to be refused."""
        relisted = links is not self.links
        if not relisted and not (self.pending and _due(self.pending[0]) <= slot):
            return
        check_gains(links, stream, partial=bool(self.slot_state.heard))
        if relisted:
            self._follow(links)
        while self.pending and _due(self.pending[0]) <= slot:
            change = self.pending.pop(0)
            try:
                self.apply(change.model_copy(update={"at_slot": None}), self.prepared_when_due(change))
            except InputError as error:
                self.dropped.append(f"the change due at slot {change.at_slot} was dropped: {error}")
                log.warning("%s", self.dropped[-1])

    def _follow(self, links: Sequence[Pair]) -> None:
        pairs = tuple((str(a), str(b)) for a, b in links)
        if len(set(pairs)) < len(pairs):
            raise InputError("the link {!r} to {!r} is listed twice".format(*Counter(pairs).most_common(1)[0][0]))
        same, self.links = pairs == self.links, links if isinstance(links, tuple) and pairs == links else pairs
        if same:
            return
        if self.slot_state.link_index.lacks_rows(pairs):
            self._become(PreparedChange(self.slot_state, self.scenario, self.options, self.links, self.user))
        else:
            self._rows, self.unknown_links = self.slot_state.link_index.locate(pairs)

    def _make_rows(self, pairs: Sequence[Pair]) -> None:
        """For those that interfere and have none yet."""
        if self.slot_state.link_index.lacks_rows(pairs):
            self._become(
                PreparedChange(
                    self.slot_state, self.scenario, self.options, tuple(dict.fromkeys((*self.links, *pairs))), self.user
                )
            )

    def _prepared_now(self, change: Change) -> PreparedChange:
        return self.prepare_change(change, self.slot_state, self.links)

    def _become(self, prepared: PreparedChange) -> None:
        self.plan_ahead()
        self._rows, self.unknown_links = prepared.take_over(self.links)
        self.slot_state = prepared.slot_state

    def _offers(self, offered: Mapping[str, Any] | None, slots: int = 1) -> Floats:
        """(slots, sessions). An offer for a session that is gone, or still to come, is dropped."""
        if not offered:
            return _NO_OFFERS
        amounts = np.zeros((slots, len(self.network.sessions)))
        for m, session in enumerate(self.network.sessions):
            amounts[:, m] = offered.get(session, 0.0)
        return amounts

    def _run(self, stream: Floats, out: Choices, fields: MessageFields, offers: Floats) -> bool:
        reports = NO_REPORTS
        if fields.reports:
            arc_of, cells = self.network.arc_of, list[int]()
            for seq, a, b, ok in fields.reports:
                if (arc := arc_of.get((a, b))) is not None:
                    cells += seq, arc, *ok
            reports = np.fromiter(cells, np.int64, len(cells)).reshape(-1, 2 + self.slot_state.network.tones)
        state, rows = self.slot_state, self._rows
        if state.heard and len(stream):
            check_gains(self.links, stream, partial=True)
            state.hear(state.link_index.samples(self.links, stream[0], fields), fields.skipped, self.seq)
            state.offers.in_order[0] = fields.in_order
            stream, rows = np.zeros((1, 0, stream.shape[2])), state.link_index.no_rows
        return state.run(stream, rows, fields.age, reports, offers, self.seq, out)

    def _decide(self, stream: Floats, slot: int, out: Choices, fields: MessageFields, offers: Floats) -> Decisions:
        if self.user:
            self.user.begin(slot, self.seq, fields)
        if not self._run(stream, out, fields, offers):
            check_gains(self.links, stream)
        decisions = Decisions(self.slot_state.network, out, slot, self.seq, self.epoch)
        self.seq += len(stream)
        self.slot = slot + len(stream) - 1
        if self.user and self.user.failure:
            self.on_policy_error(self.user.failure)
        return decisions


def _raise(error: InputError) -> None:
    raise error


def _due(change: Change) -> int:
    return change.at_slot or 0


def check_timed(change: Change, scenario: Scenario, pending: Sequence[Change]) -> None:
    """Raises InputError unless a change with `at_slot` has room to wait, and is valid after those due before it."""
    if len(pending) >= limits.EVENTS:
        raise InputError(f"{limits.EVENTS} changes are waiting already, which is the limit")
    earlier = tuple(event for event in pending if _due(event) <= _due(change))
    *_, (_, then) = scenario.model_copy(update={"events": earlier}).timeline()
    then.after(change)


def check_gains(links: Sequence[Pair], stream: Floats, partial: bool = False) -> None:
    """If the measurements are `partial`, NaN stands for none."""
    wrong = (stream < 0) | (stream == np.inf) if partial else ~((stream >= 0) & (stream < np.inf))
    if wrong.any():
        t, row, tone = np.argwhere(wrong)[0]
        raise InputError(
            f"the gain from {links[row][0]!r} to {links[row][1]!r} on tone {tone} is {stream[t, row, tone]}; "
            "gains are finite linear power ratios of at least 0, not decibels"
        )


def _with_edited_events(pending: list[Change], before: Sequence[Change], after: Sequence[Change]) -> list[Change]:
    """Events that left the file stop waiting, and new ones begin to. Those that have fired stay fired."""
    struck, waiting = Counter(before) - Counter(after), []
    for change in pending:
        struck[change] -= 1
        if struck[change] < 0:
            waiting.append(change)
    return sorted([*waiting, *(Counter(after) - Counter(before)).elements()], key=_due)
