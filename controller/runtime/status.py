"""The controller's status: its queues so far, and why a sink is not served, by the ids that people use."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fadecast.controller.basics.arrays import Flags, Pair
from fadecast.controller.estimation.failures import deaf_arcs
from fadecast.controller.model.reach import DEAD_AFTER
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.policies.policy import named
from fadecast.controller.runtime.slot_state import SlotState
from fadecast.controller.traffic import delay, offers

Causes = dict[str, dict[str, dict[str, Any]]]
_NAMED = 6
_OF_LINKS = {
    "deaf": (
        "is deaf: nothing sent on it is reported to arrive",
        "are deaf: nothing sent on them is reported to arrive",
    ),
    "too_weak": ("is too weak for the lowest mode", "are too weak for the lowest mode"),
    "silent": ("is no longer heard", "are no longer heard"),
    "unheard": ("has not been heard yet", "have not been heard yet"),
}


def status(slot_state: SlotState) -> dict[str, Any]:
    """`delivered` and `backlog` are by session and sink, and `left_out` lists the sinks that are cut off."""
    network, queues, reach = slot_state.network, slot_state.queues, slot_state.reach
    delivered: dict[str, dict[str, float]] = {session: {} for session in network.sessions}
    backlog: dict[str, dict[str, float]] = {session: {} for session in network.sessions}
    served = set()
    for k, (session, sink) in enumerate(network.commodities):
        delivered[session][sink] = float(queues.delivered[k])
        backlog[session][sink] = float(queues.backlog[k].sum() + queues.in_flight[k])
        if reach.reachable[k] or not reach.known[0]:
            served.add((session, sink))
    left_out = {s.id: [sink for sink in s.sinks if (s.id, sink) not in served] for s in network.session_specs}
    return {
        "admitted": named(network.sessions, queues.admitted),
        "delivered": delivered,
        "backlog": backlog,
        "energy": named(network.nodes, queues.energy),
        "left_out": {session: sinks for session, sinks in left_out.items() if sinks},
    }


def missed(slot_state: SlotState) -> dict[str, dict[str, float]]:
    """By session and sink: what was admitted while the sink was in the network but out of reach."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for (session, sink), amount in zip(slot_state.network.commodities, slot_state.queues.missed.tolist(), strict=True):
        if amount:
            found[session][sink] = amount
    return dict(found)


def traffic(slot_state: SlotState) -> dict[str, Any]:
    """By session: what has been `offered` and is `waiting` at the source, and whose limits are not met."""
    specs, state = slot_state.network.session_specs, slot_state.offers
    return {
        "offered": {s.id: float(state.offered[m]) for m, s in enumerate(specs) if s.offered},
        "waiting": {s.id: float(state.waiting[m]) for m, s in enumerate(specs) if s.offered},
        "waived_minimum": [s.id for m, s in enumerate(specs) if slot_state.minimums.waived[m]],
        "unmet_delay": [s.id for m, s in enumerate(specs) if s.delay_max and _misses_limit(slot_state, m, s.delay_max)],
    }


def _misses_limit(slot_state: SlotState, m: int, limit: float) -> bool:
    if slot_state.slot.prompt[m]:
        return offers.misses_limit(slot_state.offers, m, limit, slot_state.lateness[0])
    return delay.misses_limit(slot_state.delays, m, limit)


def causes(slot_state: SlotState) -> Causes:
    """Why each left-out sink is cut off, by session and sink: a `kind`, and the `links` that would mend it.

    The kinds are "absent" (its `node`, the source or the sink), "no_path", "deaf", "too_weak", "unheard" (ever) and
    "silent".
    """
    network, reach = slot_state.network, slot_state.reach
    deaf = deaf_arcs(slot_state.feedback.failures) if slot_state.feedback else np.zeros(network.arcs, bool)
    silent = reach.silence == DEAD_AFTER
    kinds = {
        "deaf": deaf,
        "too_weak": reach.dead & ~silent,
        "silent": silent & (reach.usable_since > 0),
        "unheard": silent,
    }
    left_out = status(slot_state)["left_out"]
    return {
        s.id: _of_session(network, s.source, left_out[s.id], ~reach.dead, kinds)
        for s in network.session_specs
        if s.id in left_out
    }


def explain(why: Causes, first_heard: Mapping[Pair, int] | None = None) -> list[str]:
    """A sentence for each session and cause, such as "s1 cannot reach c: the link from b to c is no longer heard".

    `first_heard` has the slot in which a link that has not been heard yet will be, where a trace tells that.
    """
    sinks_by_cause = defaultdict(list)
    for session, sinks in why.items():
        for sink, cause in sinks.items():
            sinks_by_cause[session, _in_words(cause, first_heard or {})].append(sink)
    return [f"{session} cannot reach {_some(sinks)}: {text}" for (session, text), sinks in sinks_by_cause.items()]


def _in_words(cause: dict[str, Any], first_heard: Mapping[Pair, int]) -> str:
    kind, links = cause["kind"], [(a, b) for a, b in cause["links"]]
    if kind == "absent":
        return f"node {cause['node']} is not in the network"
    if kind == "no_path":
        return "no path of usable links leads there"
    many = len(links) > 1
    subject = f"the link{'s' * many} {_some([f'from {a} to {b}' for a, b in links])}"
    if kind == "unheard" and all(link in first_heard for link in links):
        return f"{subject} {'are' if many else 'is'} not heard until slot {max(map(first_heard.__getitem__, links)):,}"
    return f"{subject} {_OF_LINKS[kind][many]}"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")


def _of_session(
    network: Hypergraph, source: str, sinks: Sequence[str], live: Flags, kinds: dict[str, Flags]
) -> dict[str, dict[str, Any]]:
    """Bring back each kind of dead link in turn, until there is a path."""
    found: dict[str, dict[str, Any]] = {
        sink: {"kind": "absent", "links": [], "node": sink if source in network.index else source}
        for sink in sinks
        if source not in network.index or sink not in network.index
    }
    for kind, dead in kinds.items():
        if len(found) < len(sinks) and (dead & ~live).any():
            mended = _fewest_mended(network, network.index[source], live, dead)
            for sink in sinks:
                if sink not in found and (arcs := mended.get(network.index[sink])):
                    found[sink] = {"kind": kind, "links": [list(network.links[arc]) for arc in arcs]}
            live = live | dead
    return {sink: found.get(sink, {"kind": "no_path", "links": []}) for sink in sinks}


def _fewest_mended(network: Hypergraph, source: int, live: Flags, dead: Flags) -> dict[int, tuple[int, ...]]:
    """For each node that the source can reach over both kinds of arcs, the fewest that are not live on a path there."""
    first_arc, head, works, broken = (a.tolist() for a in (network.graph.first_arc, network.graph.head, live, dead))
    mended: dict[int, tuple[int, ...]] = {}
    frontier: deque[tuple[int, tuple[int, ...]]] = deque([(source, ())])
    while frontier:
        i, arcs = frontier.popleft()
        if i in mended:
            continue
        mended[i] = arcs
        for arc in range(first_arc[i], first_arc[i + 1]):
            if head[arc] not in mended and works[arc]:
                frontier.appendleft((head[arc], arcs))
            elif head[arc] not in mended and broken[arc]:
                frontier.append((head[arc], (*arcs, arc)))
    return mended
