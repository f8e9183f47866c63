"""What is deployed: a multicast tree for each session, a fixed conflict-free schedule, fixed powers and no coding.

`plan` makes all three as good as they can be for the gains seen so far, and `renewal` says when. In between, a hop
sends in its own slots, whatever the fading, at the rate that its weakest child can take. Flow control at each source
keeps the tree's queues a few transmissions long.
"""

from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, make
from fadecast.controller.policies.background import PolicyWithJobs, Runner
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.plain import add_transmission, unpriced_layer
from fadecast.controller.policies.policy import NO_ACCOUNTS, NO_PLANNING, named
from fadecast.controller.policies.routing.conflicts import Conflicts
from fadecast.controller.policies.routing.links import Links
from fadecast.controller.policies.routing.plan import FRAME, Plan, most_hops
from fadecast.controller.policies.routing.renewal import PLAN_EVERY, Renewal, Renewer
from fadecast.controller.policies.routing.trees import Hop, hops_of

_BURSTS, _FADES = 16.0, 8.0
"""The queue at which a source stops: so many transmissions, and the data of so many fades."""
_LONGEST_FADE = 400
"""Slots. One that lasts longer calls for a new plan, not for more data in the queues."""
_OUTAGE = 0.3
"""The share of its planned goodput below which a hop is in such a fade."""
_CONGESTED = 0.8
"""Of the queue at which a source stops."""
_LEAST_FILL = 1.0
"""Of a usual transmission, for which a hop waits."""
_DETOUR_EVERY = 8
"""One slot in these many carries data that a new plan has stranded."""
_SAVINGS = 128
"""Slots of its budget that a node may save up."""


class Routing(NamedTuple):
    plan: Plan
    renewal: Renewal
    clock: Annotated[Ints, kept(1)]  # slots since the start, or since the plan was last outdated
    samples: Annotated[Floats, kept("samples", "arcs", "tones")]
    taken: Annotated[Ints, kept(1)]  # how many of them are filled
    heard: Annotated[Flags, kept("arcs")]
    outage: Annotated[Floats, kept("sessions", "arcs")]  # of a hop, at its first arc: slots far below its plan
    energy: Annotated[Floats, kept("nodes")]  # what is left of the budget so far


class Turn(NamedTuple):
    """A hop with its `Settings`, ready to send. A detour has only a power."""

    hop: Hop
    arcs: list[int]
    commodities: list[int]  # whose paths it is on
    power: Floats  # (tones,)
    cutoff: float = 0.0
    goodput: float = 0.0
    burst: float = 0.0
    spacing: float = 0.0  # slots between its turns
    bit: int = 0
    disturbing: int = 0  # the bits of the hops with which it may share no tone


class RoutingPolicy(PolicyWithJobs):
    def __init__(self, network: Hypergraph, options: Options, slot: SlotView) -> None:
        self._network, self._slot, self._links = network, slot, Links(network)
        self.state = make(Routing, network, samples=_samples_kept(network), most=most_hops(network))
        self.layer = unpriced_layer(network, most_hops(network))
        self.potential = Potential(self.state.plan.level, np.zeros_like(slot.backlog))
        self.power_price, self.accounts = self.state.plan.power_price, NO_ACCOUNTS
        self.decide = self._decide
        self.plan_ahead = NO_PLANNING
        self._renewer = Renewer(network, self.state.renewal, self.state.plan.paths)

    def run_jobs_by(self, runner: Runner) -> None:
        self._renewer.run_by(runner)

    def follow(self, before: Self, changed: bool) -> None:
        self._renewer.follow(before._renewer)
        if changed or not np.array_equal(self._links.highest, before._links.highest):
            hops = hops_of(before._network, before.state.plan.paths)
            self._keep_usable_hops(before._network, hops)
            self.state.clock[0] = 0
            self._renewer.start_again(len(hops), changed=True)

    def configure(self, changed: bool) -> None:
        self._read_plan()

    def describe(self, multipliers: bool) -> dict[str, Any]:
        network = self._network
        return {
            "a": named(network.sessions, self._slot.admit),
            "planned": named(network.sessions, self.state.plan.rate),
        }

    def _decide(self) -> None:
        state, plan, budget = self.state, self.state.plan, self._network.objective.power_max
        with np.errstate(over="ignore", invalid="ignore"):
            clock = self._follow_channel()
            self._renew_plan(clock)
            full = self._admit()
            np.minimum(state.energy + budget, _SAVINGS * budget, out=state.energy)
            detour = self._detour(clock // _DETOUR_EVERY) if clock % _DETOUR_EVERY == 0 else None
            # A link that is newer than the plan may have put two of its hops in conflict.
            hops = self._conflicts.greedy(h - 1 for h in plan.frame[clock % FRAME].tolist() if h)
            self._send([detour] if detour else [self._turn(h) for h in hops], full)
        state.clock[0] += 1

    def _follow_channel(self) -> int:
        """Keep samples, and start the clock again if the plan is outdated. Returns the clock."""
        state, gains = self.state, self._slot.channel.gains[: self._network.arcs]
        if state.renewal.next_plan[0] and self._is_outdated(gains):
            state.clock[0], state.outage[:] = 0, 0.0
            self._renewer.start_again(len(self._hops), changed=False)
        clock = int(state.clock[0])
        stride = 1 if clock < len(state.samples) else PLAN_EVERY // len(state.samples)
        if clock % stride == 0:
            new = ~state.heard & gains.any(axis=1)
            state.samples[clock // stride % len(state.samples)], state.samples[:, new] = gains, gains[new]
            state.heard[new], state.taken[0] = True, max(state.taken[0], min(clock + 1, len(state.samples)))
        return clock

    def _is_outdated(self, gains: Floats) -> bool:
        """Whether a sink has come or gone, or a tree's link has failed, faded for long, or been heard at last.

        What was known when the latest plan was asked for does not count.
        """
        state, reach, arcs, known = self.state, self._slot.reach, self._arcs, self.state.renewal.evidence
        return bool(
            (known.reachable != reach.reachable).any()
            or (reach.dead[arcs] > known.dead[arcs]).any()
            or state.outage.max(initial=0) > _LONGEST_FADE
            or (self._starved and gains[arcs[~state.heard[arcs]]].any())
        )

    def _renew_plan(self, clock: int) -> None:
        state = self.state
        if plan := self._renewer.count_slot():
            for array, new in zip(state.plan, plan, strict=True):
                array[:] = new
            self._read_plan()
        elif self._renewer.is_wanted(clock, self._starved):
            self._renewer.ask(clock, self._slot, state.samples[: state.taken[0]])

    def _keep_usable_hops(self, old: Hypergraph, old_hops: list[Hop]) -> None:
        """The old plan serves until the next is due. A hop leaves the frame if its first arc or its power is gone."""
        network, plan = self._network, self.state.plan
        numbers = {
            (network.sessions[m], network.links[arcs[0]]): h + 1
            for h, (m, i, arcs) in enumerate(hops_of(network, plan.paths))
            if self._links.allows(i, plan.power[m, arcs[0]])
        }
        renumbered = [0, *(numbers.get((old.sessions[m], old.links[arcs[0]]), 0) for m, _, arcs in old_hops)]
        plan.frame[:], plan.detour[:] = np.take(renumbered, plan.frame), -1

    def _read_plan(self) -> None:
        network, plan, session = self._network, self.state.plan, self._network.graph.session
        self._hops, self._turns = hops_of(network, plan.paths), dict[int, Turn]()
        self._conflicts = Conflicts(network, self._hops)
        self._turns_a_frame = np.bincount(plan.frame.ravel(), minlength=len(self._hops) + 1)[1:]
        self._arcs, self._starved = np.flatnonzero(plan.paths.any(axis=0)), not plan.rate[session[plan.reachable]].all()
        self._on_path = (plan.level < len(network.nodes)) & plan.reachable[:, None]
        self._off_path = (plan.detour >= 0) & plan.reachable[:, None]
        self._burst = plan.burst.max(axis=1, initial=1e-100)

    def _turn(self, h: int) -> Turn:
        """Each is made when it is first needed, so that no one slot makes them all."""
        if h not in self._turns:
            plan, hop, session = self.state.plan, self._hops[h], self._network.graph.session
            self._turns[h] = Turn(
                hop=hop,
                arcs=list(hop.arcs),
                commodities=np.flatnonzero(plan.paths[:, hop.arcs].any(axis=1) & (session == hop.session)).tolist(),
                power=np.minimum(plan.power[hop.session, hop.arcs[0]], self._links.mask),
                cutoff=plan.cutoff[hop.session, hop.arcs[0]],
                goodput=plan.goodput[hop.session, hop.arcs[0]],
                burst=plan.burst[hop.session, hop.arcs[0]],
                spacing=min(FRAME / max(self._turns_a_frame[h], 1), _LONGEST_FADE / 16),
                bit=1 << h,
                disturbing=self._conflicts.disturbing[h],
            )
        return self._turns[h]

    def _admit(self) -> Floats:
        """Up to twice the planned rate, falling to nothing as the tree's longest queue fills. Returns its room."""
        slot, session, longest = self._slot, self._network.graph.session, np.zeros(len(self._slot.admit))
        # A session may have lost its last sink since the plan.
        rate = self.state.plan.rate * (np.bincount(session[slot.reach.reachable], minlength=len(longest)) > 0)
        np.maximum.at(longest, session, (slot.backlog * self._on_path).max(axis=1, initial=0))
        room = (_BURSTS * self._burst + _FADES * (min(slot.coherence[0], _LONGEST_FADE) - 1) * rate) * slot.stretch
        full: Floats = np.maximum(room, 2 * self._burst)
        wanted = 2 * rate * np.maximum(1 - longest / full, 0)
        slot.admit[:] = np.minimum(np.minimum(wanted, slot.problem.objective.rate_max), slot.waiting)
        return full

    def _detour(self, count: int) -> Turn | None:
        """The nodes that hold stranded data take turns to send it back to its path."""
        plan, graph = self.state.plan, self._network.graph
        if not len(stranded := np.argwhere(self._slot.backlog * self._off_path > self._burst[graph.session, None] / 4)):
            return None
        k, i = stranded[count % len(stranded)].tolist()
        arc, power = int(plan.detour[k, i]), np.minimum(plan.detour_power[i], self._links.mask)
        return Turn(Hop(int(graph.session[k]), i, (arc,)), [arc], [k], power)

    def _send(self, turns: list[Turn], full: Floats) -> None:
        slot, schedule, graph = self._slot, self.layer.schedule, self._network.graph
        on_air: list[tuple[Turn, Floats, float]] = []
        adapted = []
        for turn in turns:
            m, i, _ = turn.hop
            held = max(slot.backlog[k, i] for k in turn.commodities) + slot.admit[m] * (i == graph.source[m])
            if held > 0 and self.state.energy[i] >= 0:
                power = self._choose_tones(turn, on_air)
                rates, goodput = self._adapt(turn, power, self._links.noise)
                self._follow_outage(turn, float(goodput.sum()))
                # A hop that is holding its source up has seen its gains fall since the plan, and takes what there is.
                used = goodput > turn.cutoff * (held < _CONGESTED * full[m])
                if used.any() and held >= _LEAST_FILL * min(goodput @ used, turn.burst):
                    on_air.append((turn, power * used, held))
                    adapted.append((rates * used, goodput * used))
        if len(on_air) > 1 and self._network.scenario.radio.interference == "sinr":
            noise = self._interference(on_air) + self._links.noise
            adapted = [self._adapt(turn, power, noise) for turn, power, _ in on_air]
        for (turn, power, held), (rates, goodput) in zip(on_air, adapted, strict=True):
            if (rate := float(rates.sum())) > 0:
                n = add_transmission(schedule, turn.hop.sender, turn.arcs, power * (rates > 0), rate, rates)
                schedule.send[n, turn.hop.session] = rate * min(held / goodput.sum(), 1.0)
                self.state.energy[turn.hop.sender] -= schedule.power[n].sum()

    def _follow_outage(self, turn: Turn, goodput: float) -> None:
        """A CUSUM test, in slots."""
        if turn.goodput > 0:
            outage, place = self.state.outage, (turn.hop.session, turn.arcs[0])
            outage[place] = max(outage[place] + turn.spacing * (1 - goodput / turn.goodput / _OUTAGE), 0.0)

    def _choose_tones(self, turn: Turn, on_air: list[tuple[Turn, Floats, float]]) -> Floats:
        """With `tones_at_once`, a hop takes the best that its neighbours have left. Returns the power on each."""
        if self._links.at_once == len(turn.power):
            return turn.power
        power = turn.power.copy()
        for other, taken, _ in on_air:
            if other.bit & turn.disturbing:
                power[taken > 0] = 0
        snr = (power * self._slot.channel.gains[turn.arcs] / self._links.noise[turn.arcs]).min(axis=0)
        power[snr.argsort()[: -self._links.at_once]] = 0
        return power

    def _adapt(self, turn: Turn, power: Floats, noise: Floats) -> tuple[Floats, Floats]:
        gains, spread, _ = self._slot.channel
        return self._links.adapt(power * gains[turn.arcs], noise[turn.arcs], spread[turn.arcs] if len(spread) else None)

    def _interference(self, on_air: list[tuple[Turn, Floats, float]]) -> Floats:
        """At the receiver of each arc that is on the air, on each tone."""
        network, graph = self._network, self._network.graph
        sent, heard = np.zeros((2, len(network.nodes), network.tones))
        for turn, power, _ in on_air:
            sent[turn.hop.sender] = power
        leaked = sent[graph.tail] * self._slot.channel.gains
        leaked[[arc for turn, _, _ in on_air for arc in turn.arcs]] = 0
        np.add.at(heard, graph.head, leaked)
        return heard[graph.head[: network.arcs]]


def _samples_kept(network: Hypergraph) -> int:
    """A power of two, so that a topology change seldom alters it."""
    wanted = min(max(512 // network.tones, 32), 256, max((1 << 20) // max(network.arcs * network.tones, 1), 2))
    return 1 << wanted.bit_length() - 1
