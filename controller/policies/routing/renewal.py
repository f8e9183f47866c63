"""When a new plan is asked for, and when it takes effect. The old one stays in force in between.

After a start, or when the plan is outdated, two rough plans come first, since they are due far sooner than a full one.
"""

from functools import partial
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept
from fadecast.controller.policies.background import Runner, Running, run_here
from fadecast.controller.policies.routing.allowances import for_program, for_starting
from fadecast.controller.policies.routing.plan import Evidence, Plan, make_plan

_ROUGH_PLANS, _FULL_PLANS, PLAN_EVERY, _STARVED_PLAN_EVERY = (0, 32), (256, 1024), 4096, 256
"""Slots since the start, or since the plan was last outdated. A plan is not asked for until the last one is in."""
_SHORTEST_SLOT = 1e-3
"""Seconds. It is also taken if the scenario gives none."""


class Renewal(NamedTuple):
    next_plan: Annotated[Ints, kept(1)]  # the policy's clock at which to ask
    pending: Annotated[Flags, kept(1)]  # whether a plan has been asked for, and is not in force yet
    elapsed: Annotated[Floats, kept(1)]  # seconds of slots since work on it could begin
    evidence: Evidence  # of the latest plan that was asked for


class Renewer:
    """`paths` are those of the plan in force."""

    def __init__(self, network: Hypergraph, state: Renewal, paths: Flags) -> None:
        self._network, self._state, self._paths = network, state, paths
        self._slot_seconds = max(network.scenario.radio.slot_seconds or 0.0, _SHORTEST_SLOT)
        self._runner: Runner = run_here
        self._running: Running[Plan] | None = None

    def run_by(self, runner: Runner) -> None:
        self._runner, self._running = runner, None
        if self._state.pending[0]:
            self._result()

    def follow(self, before: "Renewer") -> None:
        self._runner, self._running = before._runner, before._running

    def start_again(self, hops: int, changed: bool) -> None:
        """Plan anew for a network that now has so many `hops`.

        A rough plan is finished first unless the topology has `changed`, so that a flapping link cannot stop them all.
        """
        state = self._state
        state.next_plan[0] = 0
        if state.pending[0] and (changed or not state.evidence.rough[0]):
            # The next plan may have to wait until one program of this one is solved.
            state.pending[0], state.elapsed[0], self._running = False, -for_program(hops), None

    def is_wanted(self, clock: int, starved: bool) -> bool:
        state = self._state
        return not state.pending[0] and (clock >= state.next_plan[0] or (starved and clock % _STARVED_PLAN_EVERY == 0))

    def ask(self, clock: int, slot: SlotView, samples: Floats) -> None:
        state, evidence, reach = self._state, self._state.evidence, slot.reach
        evidence.rough[0] = rough = state.next_plan[0] in _ROUGH_PLANS
        evidence.samples[: len(samples)], evidence.taken[0] = samples, len(samples)
        if len(slot.channel.spread):
            evidence.spread[:] = slot.channel.spread[: self._network.arcs]
        evidence.silence[:], evidence.dead[:] = reach.silence, reach.dead
        evidence.hops[:], evidence.reachable[:] = reach.hops, reach.reachable
        evidence.has_minimum[:] = slot.problem.objective.rate_min > 0
        after = state.next_plan[0] if rough else clock
        periodic = (clock // PLAN_EVERY + 1) * PLAN_EVERY
        state.next_plan[0] = next((due for due in (*_ROUGH_PLANS, *_FULL_PLANS) if due > after), periodic)
        state.pending[0] = True
        self._start()

    def count_slot(self) -> Plan | None:
        """Returns the new plan in the slot in which it is due."""
        state = self._state
        if not state.pending[0]:
            return None
        state.elapsed[0] += self._slot_seconds
        if plan := self._result():
            state.pending[0], state.elapsed[0], self._running = False, 0.0, None
        return plan

    def _start(self) -> Running[Plan]:
        job = partial(make_plan, self._network.scenario, self._state.evidence, self._paths)
        self._running = Running(self._runner, job, for_starting(self._network))
        return self._running

    def _result(self) -> Plan | None:
        """A state that has been restored starts its job again."""
        return (self._running or self._start()).result_after(self._state.elapsed[0])
