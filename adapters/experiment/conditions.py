"""What a simulated controller meets besides the true gains: late and noisy measurements, and arriving data."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.units import Conversion

log = logging.getLogger(__name__)
MOST_AGE, MOST_ERROR_DB = 10_000, 100.0
MOST_PACKETS = 1_000_000
"""In a slot, on average."""


@dataclass(frozen=True)
class Conditions:
    """The flags as they were typed. `offers`, `bursts` and `packets` have a [SESSION=]RATE, TIME or SIZE each."""

    age: int = 0
    error_db: float = 0.0
    offers: tuple[str, ...] = ()
    bursts: tuple[str, ...] = ()
    packets: tuple[str, ...] = ()
    heard: bool = False
    """`--measure heard`: a gain is measured only from a frame that arrives."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        """With the key that `heard` implies."""
        if not self.heard:
            return scenario
        if not scenario.radio.feedback:
            raise InputError("--measure heard needs feedback = true in the scenario's [radio]")
        return scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"unlisted": "unknown"})})

    def check(self, scenario: Scenario, warn: bool = False) -> None:
        """Raises InputError unless they suit the scenario. `warn` names the sessions that are left without data."""
        for flag, value, most in (("--age", self.age, MOST_AGE), ("--error-db", self.error_db, MOST_ERROR_DB)):
            if not 0 <= value <= most:
                raise InputError(f"{flag} is {value:g}; it must be from 0 to {most:,g}")
            if value and not scenario.radio.feedback:
                raise InputError(f"{flag} needs feedback = true in the scenario's [radio]")
        rates, gaps = self.rates(scenario), self.gaps(scenario)
        if gaps and not gaps.keys() & rates.keys():
            flag = "--burst-every" if self.bursts else "--packet-size"
            raise InputError(f"{flag} needs the session's mean rate; give it with --offer")
        for session, offered in _sessions(scenario).items():
            if warn and offered and session not in rates:
                log.warning("%r has offered = true but no arrivals, so it sends nothing; give it --offer RATE", session)

    def rates(self, scenario: Scenario) -> dict[str, float]:
        """The mean that is offered, in bit/s/Hz."""
        return _by_session("--offer", self.offers, scenario, Conversion.rate, 0.0)

    def gaps(self, scenario: Scenario) -> dict[str, float]:
        """The mean time from one burst or packet to the next, in slots."""
        gaps, rates = _by_session("--burst-every", self.bursts, scenario, Conversion.delay, 1.0), self.rates(scenario)
        for session, size in _by_session("--packet-size", self.packets, scenario, Conversion.amount, 0.0).items():
            if session in gaps:
                raise InputError(f"--burst-every and --packet-size both say how data arrives for {session!r}; give one")
            gaps[session] = size / rates[session] if rates.get(session) else 1.0
            if gaps[session] < 1 / MOST_PACKETS:
                raise InputError(f"--packet-size is too small: {session!r} would get over {MOST_PACKETS:,} in a slot")
        return gaps


class Arrivals:
    """The same amount in every slot, or equal bursts or packets at the times of a Poisson process."""

    def __init__(self, conditions: Conditions, scenario: Scenario, seed: int) -> None:
        self._rates, self._gaps = conditions.rates(scenario), conditions.gaps(scenario)
        self._random = {session: np.random.default_rng([seed, 1, *session.encode()]) for session in self._gaps}

    def next(self, slots: int) -> dict[str, Floats]:
        amounts = {session: np.full(slots, rate) for session, rate in self._rates.items()}
        for session in amounts.keys() & self._gaps.keys():
            amounts[session] *= self._gaps[session] * self._random[session].poisson(1 / self._gaps[session], slots)
        return amounts


def capped(scenario: Scenario, offered: Mapping[str, float]) -> Scenario:
    """With no session able to pass the rate that it is offered: the problem that the optimum should be for."""
    sessions = tuple(
        s.model_copy(update={key: min(getattr(s, key), offered[s.id]) for key in ("rate_min", "rate_max")})
        if s.offered and offered.get(s.id)
        else s
        for s in scenario.sessions
    )
    return scenario.model_copy(update={"sessions": sessions})


def _sessions(scenario: Scenario) -> dict[str, bool]:
    """Whether each session ever has `offered`."""
    sessions: dict[str, bool] = {}
    for session in (*scenario.sessions, *(s for event in scenario.events for s in event.add.sessions)):
        sessions[session.id] = sessions.get(session.id, False) or session.offered
    return sessions


def _by_session(
    flag: str, texts: Sequence[str], scenario: Scenario, convert: Callable[[Conversion, str], float], least: float
) -> dict[str, float]:
    """A value with no session is for every one that has `offered`, and no value of its own."""
    sessions, radio = _sessions(scenario), scenario.radio
    values: dict[str, float] = {}
    for name, _, text in (text.rpartition("=") for text in texts):
        if name and name not in sessions:
            known = suggestion(name, sessions) or f"; it has {', '.join(map(repr, sessions)):.200}"
            raise InputError(f"{flag} names the session {name!r}, which the scenario lacks{known}")
        if not (sessions[name] if name else any(sessions.values())):
            raise InputError(f"{flag} needs offered = true in {f'the session {name!r}' if name else 'a session'}")
        if name in values:
            raise InputError(f"{flag} is given twice for {repr(name) if name else 'all sessions'}")
        try:
            values[name] = _number(text, convert, Conversion(radio.tone_hz, radio.slot_seconds))
        except InputError as error:
            raise InputError(f"{flag}: {str(error).replace('in quotes it needs', 'it may have')}") from None
        if not least <= values[name] <= limits.SLOT_LABEL:
            raise InputError(f"{flag} {text} is out of range; it must be at least {'one slot' if least else 0}")
    return {m: values.get(m, values.get("", 0.0)) for m, on in sessions.items() if on and values.keys() & {m, ""}}


def _number(text: str, convert: Callable[[Conversion, str], float], units: Conversion) -> float:
    try:
        return float(text)
    except ValueError:
        return convert(units, text)
