"""A user's policy in the slot loop. What it decides is published as it stands, or else the slot is idle."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.feasibility import TOLERANCE, Decision, Feasibility, parse_decision
from fadecast.controller.model.measurement import NO_FIELDS, MessageFields
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.own.base import BasePolicy
from fadecast.controller.policies.own.loading import guarded, load
from fadecast.controller.policies.own.services import Services
from fadecast.controller.policies.plain import add_transmission, unpriced_layer
from fadecast.controller.policies.policy import NO_ACCOUNTS, NO_PLANNING, named

UNLOADED = "unloaded.py"
"""Stands for any user's policy in the options of a slot state that only holds a saved state."""
_STACKED = 8
"""Under SINR, a slot has room for this many transmissions a node, or for one on each tone if that is more."""


class User:
    """The user's object, which outlasts topology changes. Making one runs their code, so only flags may name it."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name, self._known_scenario = name, scenario
        self.policy = load(name, scenario.as_map())
        self.failure: InputError | None = None
        """Of the first slot that failed since `begin`. The slots from there on are idle."""
        self.begin(0, 0, NO_FIELDS)

    def begin(self, slot: int, seq: int, fields: MessageFields) -> None:
        """Before a run of slots."""
        self._slot, self._seq, self._message_fields, self.failure = slot, seq, fields, None

    def decide(self, scenario: Scenario, links: tuple[Pair, ...], gains: Floats, services: Services | None) -> Decision:
        """Raises InputError for whatever goes wrong in their code."""
        policy, reports, self._message_fields = (
            self.policy,
            self._message_fields.reports,
            self._message_fields._replace(reports=()),
        )
        changed, self._known_scenario = (
            scenario is not self._known_scenario and scenario != self._known_scenario,
            scenario,
        )
        with guarded(self.place):
            if isinstance(policy, BasePolicy):
                vars(policy).update(_fadecast_services=services, seq=self._seq, age=self._message_fields.age)
                if changed or not hasattr(policy, "scenario"):
                    policy.scenario = scenario.as_map()
            if changed and hasattr(policy, "on_topology"):
                policy.on_topology(scenario.as_map())
            if reports and hasattr(policy, "on_reports"):
                policy.on_reports([{"seq": seq, "from": a, "to": b, "ok": list(ok)} for seq, a, b, ok in reports])
            decision = policy.decide(links, gains.copy())
            if not isinstance(decision, Mapping):
                raise InputError(f"decide returned {decision!r:.60}, not a dict of admit, transmissions and send")
            return parse_decision(decision)

    def variables(self) -> dict[str, Any]:
        """The attributes of the user's object, for a copy of the controller."""
        state = object.__getstate__(self.policy)
        parts = state if isinstance(state, tuple) else (state,)  # With `__slots__`, there are two.
        return {name: value for part in parts if part for name, value in part.items() if name != "_fadecast_services"}

    def adopt(self, variables: Mapping[str, Any], scenario: Scenario) -> None:
        self._known_scenario = scenario
        for name, value in variables.items():
            setattr(self.policy, name, value)

    @property
    def place(self) -> str:
        return f"{self._name}, slot {self._slot}"

    def advance(self) -> None:
        self._slot, self._seq = self._slot + 1, self._seq + 1


class Stateless(NamedTuple):
    """The user's own variables are not saved."""


class OwnPolicy:
    """`measured` is (rows, tones), and `waiting` is what each session has been offered and has yet to admit."""

    def __init__(
        self,
        user: User | None,
        network: Hypergraph,
        options: Options,
        slot: SlotView,
        measured: Floats,
        waiting: Floats,
    ) -> None:
        self._user, self._network, self._slot, self._measured, self._waiting = user, network, slot, measured, waiting
        self._links, self._rules = tuple(network.links), Feasibility(network.scenario, network.links)
        self._limited = np.array([session.offered for session in network.session_specs], bool)
        self._sessions = {session: m for m, session in enumerate(network.sessions)}
        radio = network.scenario.radio
        stacks = radio.interference == "sinr" and not radio.tones_at_once
        most = sum(network.hyperarc_counts(max(_STACKED, network.tones))) if stacks else len(network.nodes) // 2
        self.state, self.layer = Stateless(), unpriced_layer(network, most)
        self.potential = Potential(np.zeros_like(slot.backlog), np.ones_like(slot.backlog))
        self.power_price, self.accounts = np.zeros(len(network.nodes)), NO_ACCOUNTS
        self.decide = self._decide
        self.plan_ahead = NO_PLANNING
        served = user and isinstance(user.policy, BasePolicy)
        self._services = Services(network, options.scheduler, slot, self.layer.last) if served else None

    def configure(self, changed: bool) -> None:
        """The user hears of a change just before the next slot, where a failure can be told with the others."""

    def describe(self, multipliers: bool) -> dict[str, Any]:
        return {"a": named(self._network.sessions, self._slot.admit)}

    def _decide(self) -> None:
        if not (user := self._user) or user.failure:
            return
        self._slot.waiting[self._limited] = self._waiting[self._limited]
        try:
            decision = user.decide(self._network.scenario, self._links, self._measured, self._services)
            if fault := next(self._rules.faults(self._measured, decision), None) or self._past_limit(decision):
                raise InputError(f"{user.place}: impossible decision: {fault}")
        except InputError as error:
            user.failure = error
        else:
            self._enter(decision)
        user.advance()

    def _past_limit(self, decision: Decision) -> str | None:
        for session, waiting in zip(self._network.sessions, self._slot.waiting.tolist(), strict=True):
            if (amount := decision["admit"].get(session, 0.0)) > waiting * (1 + TOLERANCE) + 1e-9:
                return f"{session!r} admits {amount:.6g}, but only {waiting:.6g} has been offered and is waiting"
        if len(decision["transmissions"]) > (most := len(self.layer.schedule.sender)):
            return f"it has {len(decision['transmissions'])} transmissions, and the limit on this network is {most}"
        return None

    def _enter(self, decision: Decision) -> None:
        network, slot, schedule, rows = self._network, self._slot, self.layer.schedule, {}
        slot.admit[:] = [decision["admit"].get(session, 0.0) for session in network.sessions]
        self._waiting -= np.minimum(slot.admit, self._waiting) * self._limited
        for tx in decision["transmissions"]:
            sender, rates = tx["from"], [self._exact(rate) for rate in tx.get("rates", ())]
            arcs = [network.arc_of[sender, receiver] for receiver in tx["to"]]
            n = add_transmission(schedule, network.index[sender], arcs, tx["power"], tx["rate"], rates)
            rows[sender, frozenset(tx["to"])] = n
        for send in decision["send"]:
            if (row := rows.get((send["from"], frozenset(send["to"])))) is not None:
                schedule.send[row, self._sessions[send["session"]]] += send["amount"]

    def _exact(self, rate: float) -> float:
        """A mode is known by its rate, which may have been rounded."""
        modes = self._network.mode_numbers
        return min(modes, key=lambda mode: abs(mode - rate)) if modes and rate else rate
