"""All that the controller works on for one topology, joined into its slot loop."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.compiler import is_compiled, nothing, pack, unchecked, uncompiled
from fadecast.controller.estimation.estimator import Estimate
from fadecast.controller.estimation.feedback import NO_REPORTS, Feedback, FeedbackCalls, empty_feedback, feedback_calls
from fadecast.controller.estimation.heard.calls import empty_heard, heard_estimator
from fadecast.controller.estimation.prediction import linear_estimator
from fadecast.controller.model.channel import empty_channel
from fadecast.controller.model.decisions import Choices, empty_choices
from fadecast.controller.model.fading import Fading
from fadecast.controller.model.queues import Queues
from fadecast.controller.model.reach import Reach
from fadecast.controller.model.slot import Problem, SlotView
from fadecast.controller.network.hypergraph import Hypergraph, Objective
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.tables import make, state_of
from fadecast.controller.network.thinning import thinned
from fadecast.controller.physical.layer import WarmStart
from fadecast.controller.physical.rates import band_of
from fadecast.controller.policies.options import POLICIES, Options
from fadecast.controller.policies.own.own import OwnPolicy, User
from fadecast.controller.policies.policy import Policy, build_policy
from fadecast.controller.runtime.budgets import Budgets
from fadecast.controller.runtime.link_index import LinkIndex
from fadecast.controller.runtime.loop import (
    Loop,
    Measured,
    Stages,
    run_slots,
    slot_loop,
    without_feedback,
    without_offers,
)
from fadecast.controller.traffic.delay import Delays
from fadecast.controller.traffic.minimums import Minimums
from fadecast.controller.traffic.offers import Offers, offer_calls


class _Packed(NamedTuple):
    run: Callable[[Loop, Floats, Ints, int, Ints, Floats, int, Choices], bool]
    loop: Loop
    one_slot: Choices
    plan_ahead: Callable[[], None]
    hear: Callable[[Floats, int, int], None]


class SlotState:
    def __init__(
        self, scenario: Scenario, options: Options, interferers: Iterable[Pair] = (), user: User | None = None
    ) -> None:
        """It loads no policy of a user's. If the options name one and there is no `user`, it only holds state."""
        self.network = network = Hypergraph(thinned(scenario, "`--step`") if options.step else scenario, interferers)
        network.scenario = scenario  # Changes apply to the whole, and may bring back a link that was too weak.
        self.options, self.link_index = options, LinkIndex(network)
        self._packed: _Packed | None = None
        self.measured, self.fading = make(Measured, network), make(Fading, network)
        self.reach, self.queues = make(Reach, network), make(Queues, network)
        self.minimums, self.delays, self.offers = make(Minimums, network), make(Delays, network), make(Offers, network)
        self.budgets = make(Budgets, network)
        self.feedback = empty_feedback(network) if scenario.radio.feedback else None
        self.heard = empty_heard(network) if scenario.radio.unlisted == "unknown" else None
        self.lateness = self.feedback.reporting.lateness if self.feedback else np.zeros(1)
        """Of the reports, in slots."""
        self.limited = np.array([session.offered for session in network.session_specs], bool)
        self.slot = self._slot()
        self.policy: Policy = (
            build_policy(network, options, self.slot)
            if options.policy in POLICIES
            else OwnPolicy(user, network, options, self.slot, self.measured.gains, self.offers.waiting)
        )
        self.one_slot = self.choices(1)
        self.policy.configure(changed=False)

    @property
    def tables(self) -> dict[str, Any]:
        """All that is kept from slot to slot."""
        own = {
            name: getattr(self, name)
            for name in ("measured", "fading", "reach", "queues", "minimums", "delays", "offers", "budgets")
        }
        own |= {"policy": self.policy.state, "layer": WarmStart(self.policy.layer.last)}
        return own | {name: part for name, part in (("feedback", self.feedback), ("heard", self.heard)) if part}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The kept arrays, by their names in a state file."""
        return {name: array for part, tables in self.tables.items() for name, array, _ in state_of(tables, f"{part}.")}

    def load(self, saved: Mapping[str, NDArray[Any]]) -> None:
        """Fill the kept arrays. Raises ValueError unless each is there, of its shape and finite."""
        for name, array in self.arrays().items():
            found = saved.get(name)
            fits = found is not None and (found.shape, found.dtype) == (array.shape, array.dtype)
            if not (fits and np.isfinite(saved[name]).all()):
                raise ValueError(f"the array {name} is missing or does not fit the scenario")
            array[...] = found

    def choices(self, slots: int) -> Choices:
        return empty_choices(self.policy.layer.schedule, len(self.network.commodities), slots)

    def run(self, gains: Floats, rows: Ints, age: int, reports: Ints, offered: Floats, seq: int, out: Choices) -> bool:
        """`loop.run_slots`. The arrays must be contiguous and of just these types, which nothing checks.

        A policy in plain Python takes the same loop, in plain Python.
        """
        run, loop, one_slot, _, _ = self._packed or self.compile()
        return run(loop, gains, rows, age, reports, offered, seq, one_slot if out is self.one_slot else pack(out))

    def plan_ahead(self) -> None:
        """Do now what the next `run` would begin with. The kept arrays are whole only after this."""
        if self._packed:
            self._packed.plan_ahead()

    def hear(self, samples: Floats, skipped: int, seq: int) -> None:
        """With `unlisted = "unknown"`, before each slot: see `Estimator.hear`."""
        self.plan_ahead()
        (self._packed or self.compile()).hear(samples, skipped, seq)

    def compile(self) -> _Packed:
        """Do now what the first `run` would have to."""
        self._packed = self._packed or self._pack()
        return self._packed

    def _slot(self) -> SlotView:
        network, radio, sessions = self.network, self.network.scenario.radio, len(self.network.sessions)
        channel = empty_channel(network)
        return SlotView(
            problem=Problem(network.graph, Objective._make(map(np.copy, network.objective)), band_of(network)),
            channel=channel if radio.feedback else channel._replace(gains=self.measured.gains),
            fading=self.fading,
            coherence=np.ones(1),
            reach=self.reach,
            backlog=self.queues.backlog,
            waiting=np.full(sessions, np.inf),
            prompt=np.zeros(sessions, bool),
            level=np.zeros_like(self.queues.backlog),
            delay_max=np.array([session.delay_max or np.inf for session in network.session_specs], np.float64),
            stretch=np.ones(sessions),
            allowance=np.full(len(network.nodes), np.inf),
            admit=np.zeros(sessions),
        )

    def loop(self) -> Loop:
        network, slot, queues, policy, gains = self.network, self.slot, self.queues, self.policy, self.measured.gains
        offers = (
            offer_calls(network, self.offers, self.limited, slot, queues, policy, self.lateness)
            if self.limited.any()
            else None
        )
        # A user's decisions stand as they are: they get no probes, and are not cut down to what was offered.
        amended = not isinstance(policy, OwnPolicy)
        if offers and not amended:
            offers = without_offers()._replace(offer=offers.offer)
        stages = Stages(
            slot=slot,
            measured=gains,
            holds=network.scenario.radio.unlisted != "zero",
            objective=network.objective,
            minimums=self.minimums,
            delays=self.delays,
            budgets=self.budgets,
            guarded=amended and not self.options.step,
            explores=amended and self.options.policy != "routing",
            accounts=policy.accounts,
            limited=self.limited & amended,
            schedule=policy.layer.schedule,
            potential=policy.potential,
            queues=queues,
            feedback=self._feedback_calls(self.feedback, amended) if self.feedback else without_feedback(),
            offers=offers or without_offers(),
            plan_policy=policy.plan_ahead,
            refit_due=np.zeros(1, bool),
            plan_due=np.zeros(1, bool),
        )
        return slot_loop(stages, policy.decide, self.one_slot)

    def _feedback_calls(self, state: Feedback, amended: bool) -> FeedbackCalls:
        network, slot, gains, estimate = (
            self.network,
            self.slot,
            self.measured.gains,
            Estimate(state.gains, state.known),
        )
        if self.heard:
            schedule = self.policy.layer.schedule
            estimator = heard_estimator(
                network, self.heard, estimate, state.calibration, gains, slot, schedule, amended
            )
        else:
            estimator = linear_estimator(state.predictor, estimate, gains)
        return feedback_calls(network, state, estimator, gains, slot, self.queues, self.policy, probes=amended)

    def _pack(self) -> _Packed:
        """Packing compiles, which a slot state that only holds a saved state need not.

        A loop with a plain `decide` is not used packed, but its other calls must be ready before the first slot too.
        """
        loop = self.loop()
        packed = pack(Loop._make(call if is_compiled(call) else nothing() for call in loop))
        if is_compiled(loop.decide):
            examples = np.zeros((0, 0, 0)), np.zeros(0, np.int64), 0, NO_REPORTS, np.zeros((0, 0)), 0
            run = unchecked(run_slots, packed, *examples, pack(self.one_slot))
            return _Packed(run, packed, pack(self.one_slot), loop.plan_ahead, loop.hear)
        return _Packed(uncompiled(run_slots), loop, pack(self.one_slot), loop.plan_ahead, loop.hear)
