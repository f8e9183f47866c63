"""Whether radios could carry out one slot's decision, whoever made it, and which of its tones would arrive.

It works from the scenario and the gains alone, in plain Python, and shares nothing with the policies that it judges.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, compress
from typing import Annotated, Any, NotRequired

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario

TOLERANCE = 1e-5
"""How far a value may pass its limit, as a share of that limit, for the sake of rounding."""
_MARGIN, _TINY = 1 + TOLERANCE, 1e-9
_FORM = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
_Hyperarc = TypedDict("_Hyperarc", {"from": str, "to": list[str]})
_Number = Annotated[float, Field(ge=-1e100, le=1e100)]


@with_config(_FORM)
class Transmission(_Hyperarc):
    power: list[_Number]
    rate: _Number
    rates: NotRequired[list[_Number]]


@with_config(_FORM)
class Send(_Hyperarc):
    session: str
    amount: _Number


@with_config(_FORM)
class Decision(TypedDict):
    slot: NotRequired[Annotated[int, Field(ge=0, lt=2**63)]]
    admit: dict[str, _Number]
    transmissions: list[Transmission]
    send: list[Send]


_DECISION = TypeAdapter(Decision)


def parse_decision(given: Any) -> Decision:
    """A decision in plain lists and floats, from JSON text or from a map, which may hold NumPy values.

    Raises InputError, with the key at fault, if it does not have the form of one. Other keys are dropped.
    """
    try:
        return _DECISION.validate_json(given) if isinstance(given, str) else _DECISION.validate_python(given)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in first["loc"])[1:] or "a decision"
        cause = first["msg"].replace("Input ", "", 1).replace(" at line 1 column", " at column")
        if first["type"] == "json_invalid":
            raise InputError(cause) from None
        raise InputError(f"{place} is missing" if first["type"] == "missing" else f"{place} {cause}") from None


class Feasibility:
    """The rules of one topology. Each slot's `gains` are (links, tones), and a pair not in `links` has gain 0."""

    def __init__(self, scenario: Scenario, links: Sequence[Pair]) -> None:
        self._radio = radio = scenario.radio
        self._rows = {link: row for row, link in enumerate(links)}
        self._mask = radio.tone_power_max * (radio.tones // len(radio.tone_power_max))
        self._rate_max = {session.id: session.rate_max for session in scenario.sessions}
        self._noise = {node.id: scenario.setting(node, "noise") for node in scenario.nodes}
        self._slot_power_max = {
            node.id: most for node in scenario.nodes if (most := scenario.setting(node, "slot_power_max"))
        }
        self._modes = [(mode.rate, 10 ** (mode.snr_db / 10) / _MARGIN) for mode in reversed(radio.modes or ())]
        self._near: dict[str, set[str]] = {node.id: set() for node in scenario.nodes}
        self._usable: dict[str, set[str]] = {node.id: set() for node in scenario.nodes}
        for link in scenario.links:
            for here, there in (link.between, link.between[::-1]):
                self._near[here].add(there)
                if link.usable:
                    self._usable[here].add(there)

    def faults(self, gains: Floats, decision: Decision) -> Iterator[str]:
        """Each reason why no radio could carry this out. With `feedback`, too high a rate is a loss, and no fault."""
        for session, amount in decision["admit"].items():
            if amount and session not in self._rate_max:
                yield f"{session!r} admits {amount:.6g}, but there is no such session"
            elif amount and not 0 < amount <= self._rate_max[session] * _MARGIN:
                yield f"{session!r} admits {amount:.6g}, outside 0 to its rate_max of {self._rate_max[session]:g}"
        on_air, room = decision["transmissions"], {}
        # A power that is negative or has the wrong length is a fault of its own, and would spoil every SINR.
        sound = [tx for tx in on_air if len(tx["power"]) == len(self._mask) and min(tx["power"]) >= 0]
        for tx in on_air:
            if (hyperarc := (tx["from"], frozenset(tx["to"]))) in room:
                yield f"{_name(tx)} is on the air twice"
            room[hyperarc] = tx["rate"] * _MARGIN
            cause = self._link_fault(tx) or self._power_fault(tx["power"]) or self._rate_fault(tx)
            if not (cause or self._radio.feedback):
                cause = self._capacity_fault(gains, tx, sound)
            if cause:
                yield f"{_name(tx)} {cause}"
        if len(sound) > 1 and (self._radio.interference != "sinr" or self._radio.tones_at_once):
            for one, other in self._close_pairs(sound):
                if cause := self._conflict(one, other):
                    yield f"{_name(one)} conflicts with {_name(other)}: {cause}"
        if self._slot_power_max:
            yield from self._slot_power_faults(sound)
        for send in decision["send"]:
            hyperarc, amount = (send["from"], frozenset(send["to"])), send["amount"]
            if send["session"] not in self._rate_max:
                yield f"{_name(send)} sends {send['session']!r}, but there is no such session"
            elif amount < 0 or amount > room.get(hyperarc, 0.0) + _TINY:
                cause = "its rate has no room for that" if hyperarc in room else "it is not among the transmissions"
                cause = "an amount is never negative" if amount < 0 else cause
                yield f"{_name(send)} sends {amount:.6g} of {send['session']!r}, but {cause}"
            if hyperarc in room:
                room[hyperarc] -= amount

    def received(self, gains: Floats, tx: Transmission, on_air: Sequence[Transmission]) -> list[list[bool]]:
        """For each receiver of `tx`, which tones reach it. `on_air` holds `tx`, has `rates`, and has no fault."""
        return [
            [0 < rate <= most * _MARGIN for rate, most in zip(tx["rates"], supported, strict=True)]
            for supported in (self._supported(gains, tx, receiver, on_air) for receiver in tx["to"])
        ]

    def radio_fault(self, tx: Transmission) -> str | None:
        """Why no radio could send with these powers and rates, whoever it is for."""
        return self._power_fault(tx["power"]) or self._rate_fault(tx)

    def hearers(self, gains: Floats, tx: Transmission, on_air: Sequence[Transmission]) -> Iterator[tuple[str, int]]:
        """Each neighbour that decodes a tone of `tx`, with that tone. One that is sending hears nothing."""
        others = [other for other in on_air if other is not tx]
        for node in sorted(self._near.get(tx["from"], set()).difference(other["from"] for other in others)):
            near = self._near[node] if self._radio.interference == "secondary" else ()
            for tone, most in enumerate(self._supported(gains, tx, node, on_air)):
                jammed = any(other["power"][tone] and other["from"] in near for other in others)
                if 0 < tx["rates"][tone] <= most * _MARGIN and not jammed:
                    yield node, tone

    def _link_fault(self, tx: Transmission) -> str | None:
        receivers, usable = tx["to"], self._usable.get(tx["from"])
        if usable is None:
            return "is from an unknown node"
        if not usable.issuperset(receivers):
            return f"has no usable link to {min(set(receivers) - usable)!r}"
        if len(set(receivers)) < max(len(receivers), 1):
            return "names a receiver twice" if receivers else "has no receiver"
        if (most := self._radio.max_receivers) and len(receivers) > most:
            return f"has {len(receivers)} receivers, but max_receivers is {most}"
        return None

    def _power_fault(self, powers: list[float]) -> str | None:
        levels, at_once = self._radio.power_levels, self._radio.tones_at_once
        if len(powers) != len(self._mask):
            return f"has {len(powers)} powers for {len(self._mask)} tones"
        for tone, power in compress(enumerate(powers), powers):
            if not 0 <= power <= self._mask[tone] * _MARGIN:
                return f"has power {power:.6g} on tone {tone}, outside 0 to its tone_power_max of {self._mask[tone]:g}"
            if levels and not _among(power, levels):
                return f"has power {power:.6g} on tone {tone}, which is none of the power_levels"
        if at_once and (used := len(powers) - powers.count(0)) > at_once:
            return f"uses {used} tones, but tones_at_once is {at_once}"
        return None

    def _rate_fault(self, tx: Transmission) -> str | None:
        if min(tx["rate"], 0, *tx.get("rates", ())) < 0:
            return "has a negative rate"
        if (rates := tx.get("rates")) is None:
            needed = self._modes or self._radio.feedback
            return "lacks `rates`, a value a tone, which modes and feedback need" if needed else None
        if len(rates) != len(self._mask):
            return f"has {len(rates)} rates for {len(self._mask)} tones"
        if not math.isclose(sum(rates), tx["rate"], rel_tol=TOLERANCE):
            return f"has rates that add up to {sum(rates):.6g}, not to its rate of {tx['rate']:.6g}"
        for tone, rate in compress(enumerate(rates), rates if self._modes else ()):
            if not _among(rate, (mode for mode, _ in self._modes)):
                return f"has rate {rate:.6g} on tone {tone}, which is none of the modes"
        return None

    def _capacity_fault(self, gains: Floats, tx: Transmission, on_air: Sequence[Transmission]) -> str | None:
        """Each tone is limited by the receiver that hears it worst."""
        each = [self._supported(gains, tx, receiver, on_air) for receiver in tx["to"]]
        capacity = list(map(min, *each)) if len(each) > 1 else each[0]
        if tx["rate"] > sum(capacity) * _MARGIN + _TINY * len(capacity):
            return f"has rate {tx['rate']:.6g}, above its capacity of {sum(capacity):.6g}"
        for tone, rate in enumerate(tx.get("rates", ())):
            if rate > capacity[tone] * _MARGIN + _TINY:
                return f"has rate {rate:.6g} on tone {tone}, above that tone's capacity of {capacity[tone]:.6g}"
        return None

    def _supported(self, gains: Floats, tx: Transmission, receiver: str, on_air: Sequence[Transmission]) -> list[float]:
        """The highest rate on each tone, by equations (3) to (8), or by the best mode that the SINR allows."""
        radio = self._radio
        noise = [self._noise[receiver]] * radio.tones
        for other in on_air if radio.interference == "sinr" else ():
            if other is not tx:
                own = other["from"] == receiver
                leak = [radio.self_gain] * radio.tones if own else self._gain(gains, other["from"], receiver)
                penalty = radio.broadcast_penalty if other["from"] == tx["from"] else 1.0
                noise = [n + penalty * (h * p) for n, h, p in zip(noise, leak, other["power"], strict=True)]
        gain, gap = self._gain(gains, tx["from"], receiver), radio.snr_gap
        rate_at: Callable[[float], float] = self._best_mode if self._modes else _shannon
        return [rate_at(p * h / n / gap) if p else 0.0 for p, h, n in zip(tx["power"], gain, noise, strict=True)]

    def _gain(self, gains: Floats, sender: str, receiver: str) -> list[float]:
        row = self._rows.get((sender, receiver))
        return [0.0] * len(self._mask) if row is None else gains[row].tolist()

    def _best_mode(self, sinr: float) -> float:
        return next((rate for rate, needed in self._modes if sinr >= needed), 0.0)

    def _close_pairs(self, on_air: Sequence[Transmission]) -> Iterator[tuple[Transmission, Transmission]]:
        """Those that share a node, or where one's receiver hears the other's sender. No other pair can conflict."""
        ends = [{tx["from"], *tx["to"]} for tx in on_air]
        around = [own.union(self._near.get(tx["from"], ())) for own, tx in zip(ends, on_air, strict=True)]
        for n, m in combinations(range(len(on_air)), 2):
            if not (around[n].isdisjoint(ends[m]) and around[m].isdisjoint(ends[n])):
                yield on_air[n], on_air[m]

    def _conflict(self, one: Transmission, other: Transmission) -> str | None:
        """The three rules of the paper's Example 1."""
        if shared := {one["from"], *one["to"]}.intersection((other["from"], *other["to"])):
            return f"node {min(shared)!r} takes part in both"
        if self._radio.interference != "secondary":
            return None
        if self._radio.tones_at_once and not any(compress(one["power"], other["power"])):
            return None
        for sender, listeners in ((one["from"], other["to"]), (other["from"], one["to"])):
            if sender in self._near and (disturbed := self._near[sender].intersection(listeners)):
                return f"node {min(disturbed)!r} hears both senders"
        return None

    def _slot_power_faults(self, on_air: Sequence[Transmission]) -> Iterator[str]:
        spent: dict[str, float] = {}
        for tx in on_air:
            spent[tx["from"]] = spent.get(tx["from"], 0.0) + sum(tx["power"])
        for node, power in spent.items():
            if power > (most := self._slot_power_max.get(node, math.inf)) * _MARGIN:
                yield f"node {node!r} has power {power:.6g} in all, above its slot_power_max of {most:g}"


def _shannon(sinr: float) -> float:
    return math.log2(1 + sinr)


def _among(value: float, allowed: Iterable[float]) -> bool:
    return any(abs(value - choice) <= TOLERANCE * choice for choice in allowed)


def _name(hyperarc: Transmission | Send) -> str:
    return f"{hyperarc['from']!r} to {hyperarc['to']}"
