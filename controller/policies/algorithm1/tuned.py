"""The default policy: Algorithm 1 on a working set, from a guess at its prices, with steps and boxes from `tuning`."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, make, state_of
from fadecast.controller.physical.layer import Layer
from fadecast.controller.policies.algorithm1.algorithm1 import Algorithm1, Sums, iterate_ahead, iterate_on_gains
from fadecast.controller.policies.algorithm1.common import Algorithm1Policy
from fadecast.controller.policies.algorithm1.generation import (
    Generation,
    empty_working_set,
    random,
    renew_cuts,
    renew_hyperarcs,
)
from fadecast.controller.policies.algorithm1.link_layer import Outflow, admit, earn_credit, spend_credit
from fadecast.controller.policies.algorithm1.tuning import (
    Load,
    Tuning,
    follow_bursts,
    forget,
    keep_steps_long,
    lengthen_steps,
    observe,
    tune_node,
    tune_rates,
)
from fadecast.controller.policies.algorithm1.working_set import (
    WorkingSet,
    clear,
    layer_over,
    over_working_set,
    relist,
    room_for,
    sizes,
)
from fadecast.controller.policies.guesses import guess_burst, guess_flow_prices, guess_rate
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.policy import Key

ALL = -1
"""As a receiver set."""


class Tuned(NamedTuple):
    core: Algorithm1
    work: WorkingSet
    tuning: Tuning
    credit: Annotated[Floats, kept("sessions", "receiver_sets")]
    started: Annotated[Flags, kept("commodities")]
    served: Annotated[Flags, kept("commodities")]  # in the slot before
    outflow: Outflow
    quality: Annotated[Floats, kept(2)]  # `guess_burst`: its recent geometric mean, and what the prices are made for
    due: Annotated[Flags, kept("nodes")]  # its hyperarcs are to be renewed when the next window begins
    grown: Annotated[Ints, kept("nodes")]  # the receivers of the hyperarcs that have just become active

    @property
    def by_node(self) -> tuple[str, ...]:
        """For `Carrier`: the axes on which each node has the same number of places."""
        return "receiver_sets", "cuts"


class PlanningWorkspace(NamedTuple):
    state: Tuned
    generation: Generation
    sums: Sums
    slot: SlotView
    layer: Layer


class DecisionWorkspace(NamedTuple):
    state: Tuned
    slot: SlotView
    layer: Layer
    plan_ahead: Callable[[], None]


class TunedPolicy(Algorithm1Policy):
    def __init__(self, network: Hypergraph, options: Options, slot: SlotView) -> None:
        self.room = room = room_for(network)
        self.state = state = make(Tuned, network, **sizes(network, room))
        self._by_hyperarc = [table for _, table, layout in state_of(state) if "receiver_sets" in layout.axes]
        super().__init__(network, options, state.core, layer_over(network, state.work, room, options.scheduler))
        scratch = (
            np.zeros(network.degree),
            np.zeros(network.degree, np.int64),
            np.zeros((len(slot.backlog), room.width)),
        )
        generation = Generation(state.work, room, state.core, state.tuning, state.credit, slot, *scratch)
        sums = over_working_set(network, state.work, room)
        self.plan_ahead = bind(_plan_ahead, PlanningWorkspace(state, generation, sums, slot, self.layer))
        self.decide = bind(_decide, DecisionWorkspace(state, slot, self.layer, self.plan_ahead))

    def hyperarc(self, h: int) -> Key:
        return self._named(h // self.room.hyperarcs, int(self.state.work.receivers[h]))

    def cut(self, k: int, n: int) -> Key:
        return self._named(n // self.room.cuts, int(self.state.work.cuts[k, n]))

    def places(self) -> tuple[Ints, Ints]:
        work, network = self.state.work, self.network
        bits = np.where(work.shortlist == NONE, 0, 1 << work.shortlist - network.graph.first_arc[:-1, None])

        def entries(sets: Ints, room: int) -> Ints:
            sender = np.arange(sets.shape[-1]) // room
            members = sets[..., None] >> np.arange(self.room.width) & 1
            return np.asarray(network.subsets.first[sender] + (members * bits[sender]).sum(axis=-1))

        return entries(work.receivers, self.room.hyperarcs), entries(work.cuts, self.room.cuts)

    def _named(self, i: int, receivers: int) -> Key:
        shortlist = self.state.work.shortlist[i].tolist()
        return self.network.named(i, sorted(arc for b, arc in enumerate(shortlist) if receivers >> b & 1))

    def configure(self, changed: bool) -> None:
        state, lost = self.state, relist(self.network, self.state.work, self.room)
        if len(lost):
            for table in self._by_hyperarc:
                table[..., lost] = 0
        self.core.prices.cut[...] *= state.work.cuts != 0
        self.core.window[0] = self.options.window or 1
        super().configure(changed)
        if changed:
            state.due[:], state.grown[:] = True, ALL
            lengthen_steps(state.tuning)


@entry
def _plan_ahead(tables: PlanningWorkspace) -> None:
    """Renew the working set and the steps, and solve all but (19f) for the next slot."""
    state, core, slot = tables.state, tables.state.core, tables.slot
    problem, reach = slot.problem, slot.reach
    if core.window[1] == 0 and _is_another_channel(state.quality):
        _start_afresh(state, tables.generation)
    elif state.tuning.turn[0] == 0:
        _follow_channel(state.quality, guess_burst(problem, reach, slot.channel.gains))
    _take_turns(state, tables.generation, slot, _start_new_sinks(state, slot))
    iterate_ahead(core, tables.sums, problem, reach, tables.layer)
    earn_credit(state.credit, core.iterates.broadcast)
    observe(state.tuning, core, problem.objective.power_max)


@entry
def _decide(tables: DecisionWorkspace) -> None:
    state, core, slot, schedule = tables.state, tables.state.core, tables.slot, tables.layer.schedule
    if _sinks_have_changed(state.served, slot.reach.served) or slot.reach.short_cut[0]:
        lengthen_steps(state.tuning)
        tables.plan_ahead()
    iterate_on_gains(core, slot.channel, tables.layer)
    for m in range(len(slot.admit)):  # Line 10
        admit(state.outflow, slot, m, core.iterates.rate[m], state.tuning.mean.rate[m])
        keep_steps_long(state.tuning, m, slot.stretch[m])
    spend_credit(state.credit, slot, schedule)
    follow_bursts(state.tuning, schedule)
    for n in range(schedule.size[0]):
        h = schedule.hyperarc[n]
        state.grown[schedule.sender[n]] |= 0 if state.work.active[h] else state.work.receivers[h]
        state.work.active[h], state.work.idle[h] = True, 0


@kernel
def _sinks_have_changed(before: Flags, now: Flags) -> bool:
    """Then the plan is out of date. It also writes `now` into `before`."""
    changed = False
    for k in range(len(now)):
        changed, before[k] = changed | (before[k] != now[k]), now[k]
    return changed


@kernel
def _follow_channel(quality: Floats, burst: float) -> None:
    """Update both means in `quality`. An outlier moves them little, and a slot with no gains does not move them."""
    if burst > 0 and quality[0] > 0:
        quality[0] *= min(max(burst / quality[0], 1 / c.OUTLIER), c.OUTLIER) ** c.RECENT
        quality[1] *= (quality[0] / quality[1]) ** (c.FORGETTING * c.LAST_STEP * c.PERIOD)
    elif burst > 0:
        quality[0] = quality[1] = burst


@kernel
def _is_another_channel(quality: Floats) -> bool:
    """Then a fresh guess is nearer to the right prices than the old ones are."""
    return bool(max(quality[0], quality[1]) > c.RESTART * min(quality[0], quality[1]))


@kernel
def _start_afresh(state: Tuned, generation: Generation) -> None:
    """Clear the working set and the means, so that this slot guesses all prices again."""
    empty_working_set(generation)
    forget(state.tuning)
    clear(state.core.boxes.rate)
    clear(state.started)
    clear(state.quality)


@kernel
def _take_turns(state: Tuned, generation: Generation, slot: SlotView, everyone: bool) -> None:
    """Renew and retune the nodes whose turn it is, and those that cannot wait for it."""
    tuning, core, room = state.tuning, state.core, generation.room.hyperarcs
    load = tune_rates(tuning, core, slot.problem, slot.reach)
    if not load.sessions:
        clear(core.steps.power)  # Or mu would run down to zero, and the nodes would resume at the mask.
        return
    out_of_turn = 0
    for i in range(len(state.due)):
        its_turn = i % c.PERIOD == tuning.turn[0]
        state.due[i] |= everyone or (its_turn and random(state.work) < _renewal_chance(state, room, slot, load, i))
        renewed = state.due[i] and core.window[1] == 0
        if not (everyone or its_turn):
            out_of_turn += renewed or state.grown[i] != 0
            if out_of_turn > c.MOST_OUT_OF_TURN:
                continue
        if renewed:
            renew_hyperarcs(generation, i)
            state.due[i] = False
        if renewed or everyone or state.grown[i]:
            renew_cuts(generation, i, ALL if everyone else state.grown[i])
        if renewed or everyone or state.grown[i] or its_turn:
            tune_node(tuning, core, state.work, generation.room, slot, i, load, its_turn)
            state.grown[i] = 0


@kernel
def _renewal_chance(state: Tuned, room: int, slot: SlotView, load: Load, i: int) -> float:
    """Where the working set is crowded, each renewal brings in candidates that are tried in whole transmissions.

    A node near its budget can spend only a share of its energy on that, or its mu would rise without end.
    """
    tuning, chance, budget, active = state.tuning, load.epsilon / c.RENEWAL, slot.problem.objective.power_max[i], 0
    for h in range(i * room, (i + 1) * room):
        active += state.work.active[h]
    near_budget = tuning.mean.power[i] > c.NEAR_BUDGET * budget or tuning.debt[i] > c.ENERGY_GRACE * budget / 2
    if not (near_budget and active > c.CROWDED * room):
        return chance
    transmissions = c.PERIOD * load.rate / max(tuning.burst[0], 1e-300)
    return float(min(chance, c.RENEWALS_A_TRANSMISSION * transmissions))


@kernel
def _start_new_sinks(state: Tuned, slot: SlotView) -> bool:
    """Guess nu for each sink that can be served for the first time. Return whether there was one."""
    problem, reach, rates, fresh = slot.problem, slot.reach, state.tuning.mean.rate, False
    for k in range(len(state.served)):
        if reach.served[k] and not state.started[k]:
            m = problem.graph.session[k]
            if rates[m] == 0:
                burst = guess_burst(problem, reach, slot.channel.gains)
                rates[m] = guess_rate(problem, reach, m, burst)
                _follow_channel(state.quality, burst)
            if rates[m] > 0:
                guess_flow_prices(problem, reach, k, rates[m], state.core.prices.flow[k])
                state.started[k] = fresh = True
    return fresh
