"""Which sinks can be served. A sink that is cut off breaks Slater's condition, so it is left out until it is back."""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Band
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.network.tables import kept, scratch

DEAD_AFTER = 200
"""Slots in a row without a gain, after which a link counts as gone until it is heard again."""
TOO_WEAK_AFTER = 4000
"""The same for a link that is heard, but too weak for the lowest mode. If it never was usable, DEAD_AFTER holds."""
FAINTEST_SNR = 1e-6
"""At the full mask. Below this, a gain is not heard."""
FAR = 1 << 30


class Reach(NamedTuple):
    silence: Annotated[Ints, kept("arcs")]
    weakness: Annotated[Ints, kept("arcs")]  # slots in a row below the lowest mode
    usable_since: Annotated[Ints, kept("arcs")]  # the first such seq plus 1, or 0
    dead: Annotated[Flags, scratch("arcs")]
    hops: Annotated[Ints, scratch("commodities", "nodes")]  # to the sink over live arcs, or FAR
    reachable: Annotated[Flags, scratch("commodities")]
    served: Annotated[Flags, scratch("commodities")]  # reachable, and its session has something to send
    known: Annotated[Flags, scratch(1)]  # whether `hops` and `reachable` are up to date
    short_cut: Annotated[Flags, scratch(1)]  # whether a link that is first usable in this slot shortens a route
    frontier: Annotated[Ints, scratch("nodes")]


@kernel
def listen(reach: Reach, graph: Graph, band: Band, gains: Floats, seq: int) -> None:
    """Note which arcs this slot's gains show to be alive, and bring the routes up to date."""
    any_new = False
    for arc in range(len(reach.silence)):
        noise, strongest = band.noise[graph.head[arc]], 0.0
        for f in range(len(band.mask)):
            strongest = max(strongest, gains[arc, f] * band.mask[f])
        heard = strongest > FAINTEST_SNR * noise
        usable = heard and strongest >= band.least_snr * noise
        reach.silence[arc] = 0 if heard else min(reach.silence[arc] + 1, DEAD_AFTER)
        reach.weakness[arc] = 0 if usable else min(reach.weakness[arc] + 1, TOO_WEAK_AFTER)
        if usable and not reach.usable_since[arc]:
            reach.usable_since[arc], any_new = seq + 1, True
        patience = TOO_WEAK_AFTER if reach.usable_since[arc] else DEAD_AFTER
        dead = reach.silence[arc] == DEAD_AFTER or reach.weakness[arc] >= patience
        if dead != reach.dead[arc]:
            reach.dead[arc], reach.known[0] = dead, False
    if not reach.known[0]:
        for k in range(len(graph.sink)):
            _search_from_sink(reach, graph, k)
        reach.known[0] = True
    reach.short_cut[0] = any_new and _has_short_cut(reach, graph, seq + 1)


@kernel
def _has_short_cut(reach: Reach, graph: Graph, since: int) -> bool:
    """Whether all of some node's shortest routes to a sink begin on arcs that have been usable just `since` then."""
    for hops in reach.hops:
        for i in range(len(hops)):
            new = old = False
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                if hops[graph.head[arc]] < hops[i] and not reach.dead[arc]:
                    new, old = new | (reach.usable_since[arc] == since), old | (reach.usable_since[arc] != since)
            if new and not old:
                return True
    return False


@kernel
def leads_to_sink(reach: Reach, graph: Graph, k: int, arc: int) -> bool:
    return bool(not reach.dead[arc] and reach.hops[k, graph.head[arc]] < FAR)


@kernel
def _search_from_sink(reach: Reach, graph: Graph, k: int) -> None:
    hops, frontier = reach.hops[k], reach.frontier
    for i in range(len(hops)):
        hops[i] = FAR
    hops[graph.sink[k]], frontier[0] = 0, graph.sink[k]
    done, found = 0, 1
    while done < found:
        j = frontier[done]
        done += 1
        for arc in range(graph.first_arc[j], graph.first_arc[j + 1]):
            i = graph.head[arc]
            if hops[i] == FAR and not reach.dead[graph.reverse[arc]]:
                hops[i], frontier[found] = hops[j] + 1, i
                found += 1
    reach.reachable[k] = reach.served[k] = hops[graph.source[graph.session[k]]] < FAR


@kernel
def any_sink(flags: Flags, graph: Graph, m: int) -> bool:
    """Whether `flags` (commodities,) holds for any of session m's sinks."""
    found = False
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        found |= flags[k]
    return found
