"""Planning: try a few trees, keep the best, and lay its shares out in a frame."""

from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.model.reach import Reach
from fadecast.controller.model.slot import Problem
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.tables import kept, make
from fadecast.controller.physical.rates import band_of
from fadecast.controller.policies.background import Allow
from fadecast.controller.policies.guesses import guess_burst, guess_power, guess_power_price, guess_rate
from fadecast.controller.policies.routing import allowances
from fadecast.controller.policies.routing.conflicts import Conflicts
from fadecast.controller.policies.routing.links import Links, Settings
from fadecast.controller.policies.routing.shares import Program, Shares
from fadecast.controller.policies.routing.trees import Hop, heights, hops_of, trees
from fadecast.controller.policies.utility import marginal_utility

FRAME = 1024
"""Slots."""
_DUTY = 0.25
_TRIAL_POWERS = (0.25, 2.0, 64.0)
"""At which links are costed, as shares of the usual power. Low ones favour short hops, and high ones few."""
_DISCOUNTS = (None, 0.0, 0.8)
"""Those tried for `trees`."""
_FADE_MARGIN, _FADED_EVERY = 0.25, 16
"""One sample in so many is weakened, so that a steady link gets a margin wherever that is cheap."""
_LOYALTY = 0.015
"""The gain in efficiency that new trees must promise, since a change strands the data on the old ones."""
_ROUNDS = 8
_SWAP_WORK = 400
"""Hops in all the programs that try one session's tree beside the others' best."""


class Plan(NamedTuple):
    reachable: Annotated[Flags, kept("commodities")]  # when it was made
    paths: Annotated[Flags, kept("commodities", "arcs")]
    level: Annotated[Floats, kept("commodities", "nodes")]  # falls along the path
    detour: Annotated[Ints, kept("commodities", "nodes")]  # the arc back towards the path, or -1
    detour_power: Annotated[Floats, kept("nodes")]
    power: Annotated[Floats, kept("sessions", "arcs")]  # of a hop, at its first arc
    cutoff: Annotated[Floats, kept("sessions", "arcs")]  # likewise
    goodput: Annotated[Floats, kept("sessions", "arcs")]  # likewise
    burst: Annotated[Floats, kept("sessions", "arcs")]  # likewise
    frame: Annotated[Ints, kept(FRAME, "most")]  # each slot's hops, counted from 1
    rate: Annotated[Floats, kept("sessions")]
    power_price: Annotated[Floats, kept("nodes")]  # for the prompt sessions


def most_hops(network: Hypergraph) -> int:
    """In one slot."""
    return len(network.nodes) // 2


class Evidence(NamedTuple):
    """All that a plan takes from the slots, as it was when the plan was asked for."""

    rough: Annotated[Flags, kept(1)]  # whether to try only one tree, and one program for its shares
    samples: Annotated[Floats, kept("samples", "arcs", "tones")]
    taken: Annotated[Ints, kept(1)]  # how many of them are filled
    spread: Annotated[Floats, kept("arcs", "tones")]  # with feedback
    silence: Annotated[Ints, kept("arcs")]  # this and the next three are those of `Reach`
    dead: Annotated[Flags, kept("arcs")]
    hops: Annotated[Ints, kept("commodities", "nodes")]
    reachable: Annotated[Flags, kept("commodities")]
    has_minimum: Annotated[Flags, kept("sessions")]  # that has not been given up


def make_plan(scenario: Scenario, evidence: Evidence, old_paths: Flags, allow: Allow) -> Plan:
    """A `background.Job`, given all but `allow`."""
    return _Planner(Hypergraph(scenario), evidence, allow).plan(old_paths)


class _Planner:
    def __init__(self, network: Hypergraph, evidence: Evidence, allow: Allow) -> None:
        self._network, self._allow, self._rough = network, allow, bool(evidence.rough[0])
        self._links = links = Links(network)
        gains = evidence.samples[: evidence.taken[0]]
        self._gains = gains.copy()
        self._gains[_FADED_EVERY - 1 :: _FADED_EVERY] *= _FADE_MARGIN
        self._spread = evidence.spread if network.scenario.radio.feedback else None
        self._rates_tried = links.rates_tried(estimated=self._spread is not None)
        # A plan outlasts the traffic of the moment, so only a minimum that has been given up is taken from the slot.
        objective = network.objective._replace(rate_min=network.objective.rate_min * evidence.has_minimum)
        self._problem = problem = Problem(network.graph, objective, band_of(network))
        self._reach = reach = make(Reach, network)._replace(
            silence=evidence.silence,
            dead=evidence.dead,
            hops=evidence.hops,
            reachable=evidence.reachable,
            served=evidence.reachable,
        )
        burst = max(guess_burst(problem, reach, gains.mean(axis=0)), 1e-30)
        rates = {m: guess_rate(problem, reach, m, burst) for m in set(network.graph.session[reach.reachable].tolist())}
        self._worth = sum(rate * marginal_utility(problem.objective, m, rate) for m, rate in rates.items()) or 1.0
        self._usual = np.array([guess_power(problem, i, self._worth) for i in range(len(network.nodes))])
        self._powers = [links.powers(i, usual / _DUTY) for i, usual in enumerate(self._usual)]
        self._known_settings: dict[tuple[int, ...], Settings] = {}

    def plan(self, old_paths: Flags) -> Plan:
        network, plan = self._network, make(Plan, self._network, most=most_hops(self._network))
        with np.errstate(over="ignore", invalid="ignore"):
            costs = [self._cost(share) for share in (_TRIAL_POWERS[1:2] if self._rough else _TRIAL_POWERS)]
            discounts = _DISCOUNTS[-1:] if self._rough else _DISCOUNTS
            candidates = [self._trees(cost, discount) for cost in costs for discount in discounts]
            plan.paths[:] = self._best(candidates, old_paths if self._still_leads(old_paths) else None)
            self._allow(allowances.for_searches(network))
            plan.level[:], plan.detour[:] = heights(network, plan.paths, costs[-1])
            plan.reachable[:] = self._reach.reachable
            for i in range(len(network.nodes)):
                plan.detour_power[i] = self._nearest_power(i, _TRIAL_POWERS[1])
                plan.power_price[i] = guess_power_price(self._problem, i, self._worth)
            if hops := hops_of(network, plan.paths):
                self._schedule(plan, hops)
        return plan

    def _cost(self, share: float) -> Floats:
        """Slots for a unit of data. A live link that has carried nothing so far is only very dear."""
        network, links, gains = self._network, self._links, self._gains[:: 1 + self._gains.size // (1 << 17)]
        self._allow(allowances.for_adapting(gains.size * self._rates_tried))
        power = np.array([self._nearest_power(i, share) for i in range(len(network.nodes))])
        received = gains * np.minimum(power[network.graph.tail[: network.arcs], None], links.mask)
        spread = None if self._spread is None else self._spread[:, None]
        _, by_tone = links.adapt(received[:, :, None], links.noise[:, None], spread)
        goodput = np.sort(by_tone)[..., -links.at_once :].sum(axis=-1).mean(axis=0)
        return np.where(self._reach.dead, np.inf, 1 / (goodput / (goodput.max(initial=0) or 1) + 1e-9))

    def _trees(self, cost: Floats, discount: float | None) -> Flags:
        self._allow(allowances.for_searches(self._network))
        return trees(self._network, cost, self._reach.reachable, discount)

    def _nearest_power(self, i: int, share: float) -> float:
        powers = self._powers[i]
        return float(powers[np.abs(powers - share * self._usual[i] / _DUTY / self._links.at_once).argmin()])

    def _still_leads(self, paths: Flags) -> bool:
        """Whether these are whole paths, on live links, to just the sinks that can be reached."""
        graph, reach = self._network.graph, self._reach
        for k, path in enumerate(paths):
            arcs = np.flatnonzero(path)
            ends = set(graph.tail[arcs]) ^ set(graph.head[arcs])
            if ends != ({graph.source[graph.session[k]], graph.sink[k]} if reach.reachable[k] else set()):
                return False
        return not (paths & reach.dead).any()

    def _best(self, candidates: list[Flags], old: Flags | None) -> Flags:
        if len(candidates) == 1 and (old is None or np.array_equal(old, candidates[0])):
            return candidates[0]
        network, known = self._network, dict[bytes, float]()
        program = self._program([hops_of(network, paths) for paths in candidates])

        def utility(paths: Flags) -> float:
            if (key := paths.tobytes()) not in known:
                hops = hops_of(network, paths)
                settings = [self._settings(hop.arcs) for hop in hops]
                known[key] = program.solve(hops, settings, Conflicts(network, hops), 1).utility if hops else 0.0
            return known[key]

        best = max(candidates, key=utility)
        most = len(known) + _SWAP_WORK // max(len(hops_of(network, best)), 1) // 4
        for m in range(len(network.sessions)):
            for other in candidates:
                swapped = np.where((network.graph.session == m)[:, None], other, best)
                best = max(best, swapped, key=utility) if len(known) < most else best
        return old if old is not None and utility(old) > utility(best) - _LOYALTY else best

    def _program(self, trials: list[list[Hop]]) -> Program:
        """One that can compare all these trees."""
        objective, highest = self._problem.objective, np.full(len(self._network.sessions), 1e-30)
        for hops in trials:
            for m in {hop.session for hop in hops}:
                narrowest = min(self._settings(hop.arcs).goodput.max() for hop in hops if hop.session == m)
                highest[m] = max(highest[m], min(narrowest, objective.rate_max[m]))
        return Program(objective, highest, self._usual, self._worth, self._allow)

    def _settings(self, arcs: tuple[int, ...]) -> Settings:
        if arcs not in self._known_settings:
            powers, (samples, _, tones) = self._powers[self._network.graph.tail[arcs[0]]], self._gains.shape
            self._allow(allowances.for_adapting(len(powers) * samples * len(arcs) * tones * self._rates_tried))
            self._known_settings[arcs] = self._links.settings(self._gains, list(arcs), powers, self._spread)
        return self._known_settings[arcs]

    def _schedule(self, plan: Plan, hops: list[Hop]) -> None:
        program, settings = self._program([hops]), [self._settings(hop.arcs) for hop in hops]
        conflicts, rounds = Conflicts(self._network, hops), 1 if self._rough else _ROUNDS
        mixed = program.solve(hops, settings, conflicts, rounds)
        fixed = [own.only([_main_setting(own, use)]) for own, use in zip(settings, mixed.use, strict=True)]
        shares = program.solve(hops, fixed, conflicts, rounds)
        plan.rate[:] = shares.rates
        for hop, own in zip(hops, fixed, strict=True):
            place = hop.session, hop.arcs[0]
            plan.power[place], plan.cutoff[place] = own.power[0], own.cutoff[0]
            plan.goodput[place], plan.burst[place] = own.goodput[0], own.burst[0]
        for row, found in zip(plan.frame, _interleaved(shares), strict=False):
            row[: len(found)] = np.add(found, 1)


def _main_setting(settings: Settings, use: Floats) -> int:
    """The one that carries most of the hop's data."""
    carried = use * settings.goodput
    return int(carried.argmax() if carried.any() else settings.goodput.argmax())


def _interleaved(shares: Shares) -> list[tuple[int, ...]]:
    """The slots of a frame, with each set's spread evenly over it. A hop that needs fewer of them stays silent."""
    spare = max(FRAME - len(shares.sets), 0) / (sum(shares.sets.values()) or 1)
    counts = {found: 1 + int(share * spare) for found, share in shares.sets.items()}
    turns = sorted(((n + 0.5) / count, found) for found, count in counts.items() for n in range(count))
    return [found for _, found in turns]
