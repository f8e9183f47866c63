"""Why a session that can reach a sink gets nothing, or far less than it is offered."""

from collections.abc import Mapping

from fadecast.controller.network.display import show_rate
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Session

_FAR_LESS, _NOTHING = 0.7, 1e-4
"""Shares of what a session is offered or admits, and of what the best served one gets."""
_LEAST_RATE = 1e-9


def starved(
    scenario: Scenario,
    offered: Mapping[str, float],
    admitted: Mapping[str, float],
    delivered: Mapping[str, float],
    left_out: Mapping[str, list[str]],
) -> dict[str, str]:
    """A sentence with the cause, by session. The rates are means over the same slots, which must be many."""
    nothing = max(_NOTHING * max(delivered.values(), default=0.0), _LEAST_RATE)
    found = {}
    for session in scenario.sessions:
        name, wanted = session.id, offered.get(session.id)
        if len(left_out.get(name, ())) == len(session.sinks) or wanted == 0:
            continue
        got = "nothing" if delivered[name] <= _LEAST_RATE else show_rate(delivered[name], scenario.radio)
        if wanted is None and delivered[name] <= nothing:
            found[name] = f"{name} gets {got}: {_cause(session, admitted[name], delivered[name], nothing)}"
        elif wanted is not None and delivered[name] < _FAR_LESS * wanted:
            cause = _cause(session, admitted[name], delivered[name], _LEAST_RATE)
            found[name] = f"{name} is offered {show_rate(wanted, scenario.radio)} and gets {got}: {cause}"
    return found


def _cause(session: Session, admitted: float, delivered: float, nothing: float) -> str:
    if admitted > nothing and delivered < _FAR_LESS * admitted:
        return "what it admits is still on its way, or is lost before a sink"
    if admitted > _FAR_LESS * session.rate_max:
        return "its rate_max holds it back"
    if admitted > nothing:
        return "that is its share of what the network can carry, and the rest waits at the source"
    return "the power and air time that it needs cost more than its utility; raise its weight, or give it a rate_min"
