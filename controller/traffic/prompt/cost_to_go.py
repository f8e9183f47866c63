"""What it costs to bring a unit of data from each node to a sink, in slots of waiting.

A node may send on this slot's gains, or wait for others. A fade lasts T slots, and a share rho of it is left when the
receiver passes the data on. With V the cost to go and E[V] its running mean, Bellman's equation is about

    V_i       = min(E[V_i] + FADE_WAIT * T,  min over j of  link cost_ij + E[V_j] + rho * (V_j - E[V_j]))
    link cost = min over the rates r of  ((mu * power(r) + air price) / h + B) / r  + the wait for the report
    height_i  = E[V_i] + rho * (V_i - E[V_i]) + slope * backlog_i

for data that moves in batches of B. So urgent data follows the present gains, and patient data waits for good ones.
The last term spreads a heavy load over several routes: it is backpressure with a shortest-path bias (Ying and others,
2011).
"""

import math
from typing import NamedTuple

import numpy as np

import fadecast.controller.traffic.prompt.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Band
from fadecast.controller.model.reach import FAR
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.levels import level_for, power_levels
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.physical.rates.outage import logistic
from fadecast.controller.policies.utility import DEAREST
from fadecast.controller.traffic.prompt.state import Prompt

_LEAST_BURST = 1e-12
_MOST_OVERDUE = 3.0
"""Past this, only the age itself counts, so data behind a dead link does not outbid all else."""
_RATE, _SNR, _TONES = range(3)
"""The columns of a rung: the rate that it carries, the SNR that this needs, and on how many tones."""


class LinkModel(NamedTuple):
    """A quick stand-in for link adaptation, since every link is priced in every slot."""

    rates: RateModel
    levels: Floats
    tones: int  # that a sender may use at once
    rungs: Floats  # (RUNGS, 3)
    floor: Floats  # (arcs, 2) on this slot's best tone, and on a typical one
    usual_floor: Floats  # (arcs,)
    most_power: Floats  # (nodes,) on one tone
    latency: Floats  # (1,) slots from a transmission until its receiver can pass the data on


def link_model(network: Hypergraph, band: Band, latency: Floats) -> LinkModel:
    most = np.minimum(band.mask.max(), network.node_setting("slot_power_max"))
    floors = np.zeros((network.arcs, 2)), np.zeros(network.arcs)
    return LinkModel(
        rate_model(network), power_levels(network), band.tones_at_once, np.zeros((c.RUNGS, 3)), *floors, most, latency
    )


@kernel
def measure_links(links: LinkModel, slot: SlotView) -> None:
    """Write each arc's `floor` and `usual_floor`, with a margin where the gains are estimates."""
    gains, spread, band = slot.channel.gains, slot.channel.spread, slot.problem.band
    for arc in range(len(links.usual_floor)):
        best = total = 0.0
        for f in range(gains.shape[1]):
            best, total = max(best, gains[arc, f] * (band.mask[f] > 0)), total + gains[arc, f]
        noise = band.noise[slot.problem.graph.head[arc]] * (math.exp(c.MARGIN * spread[arc, 0]) if len(spread) else 1.0)
        links.floor[arc, 0], links.floor[arc, 1] = noise / best, noise * gains.shape[1] / total
        links.usual_floor[arc] = noise * gains.shape[1] / slot.fading.usual[arc]


@kernel
def survey(state: Prompt, links: LinkModel, slot: SlotView, m: int) -> None:
    """Write session m's `burst`, and its `hop_cost`: that of the cheapest route of fewest hops, on the usual gains."""
    sessions, graph, cost = state.sessions, slot.problem.graph, state.routes.by_node
    source, burst, dearest = graph.source[m], 0.0, 0.0
    for arc in range(graph.first_arc[source], graph.first_arc[source + 1]):
        floor = min(links.usual_floor[arc], _weakest_usable(links, source))
        burst = max(burst, links.tones * links.rates.rate(links.most_power[source], floor))
    if burst < _LEAST_BURST:  # The source has not been heard yet.
        return
    sessions.burst[m] = burst
    sessions.packet[m] = sessions.packet[m] or sessions.burst[m]
    _set_rungs(links, min(max(sessions.batch[m], sessions.packet[m]), sessions.burst[m]))
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        hops = slot.reach.hops[k]
        if hops[source] == FAR:
            continue
        for level in range(hops[source] + 1):
            for i in range(len(hops)):
                if hops[i] == level:
                    cost[i] = math.inf if level else 0.0
                    for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                        if hops[graph.head[arc]] < level and not slot.reach.dead[arc]:
                            cost[i] = min(cost[i], cost[graph.head[arc]] + _usual_cost(state, links, i, arc))
        dearest = max(dearest, cost[source] / hops[source])
    sessions.hop_cost[m] = min(dearest, DEAREST)


@kernel
def _latency(links: LinkModel) -> float:
    return float(max(links.latency[0], 1.0))


@kernel
def _weakest_usable(links: LinkModel, i: int) -> float:
    """The highest floor at which node i can send at all."""
    return float(links.most_power[i] / links.rates.least_snr)


@kernel
def _usual_cost(state: Prompt, links: LinkModel, i: int, arc: int) -> float:
    """Of a unit of data in one batch, with the power that this needs or else with all there is."""
    rate, snr, tones = links.rungs[0]
    power = min(level_for(links.levels, snr * links.usual_floor[arc]), links.most_power[i])
    return float((state.nodes.power_price[i] * tones * power + state.nodes.air_price[i]) / rate)


@kernel
def _set_rungs(links: LinkModel, batch: float) -> None:
    """Write the rungs. Each spreads its rate over as many tones as needs the least power."""
    for rung in range(c.RUNGS):
        wanted, tones, least = batch * 0.5**rung, 0, math.inf
        while tones < links.tones:
            tones = min(max(2 * tones, 1), links.tones)
            snr = links.rates.threshold(wanted / tones)
            carried = min(tones * links.rates.rate(snr * (1 + c.ROUNDING), 1.0), batch)
            enough = carried >= wanted * (1 - c.ROUNDING)
            if (enough and tones * snr < least) or (tones == links.tones and least == math.inf):
                least = tones * snr
                links.rungs[rung, _RATE], links.rungs[rung, _SNR], links.rungs[rung, _TONES] = carried, snr, tones


@kernel
def price_links(state: Prompt, links: LinkModel, slot: SlotView, m: int) -> None:
    """Write each arc's `link_cost` for session m, on this slot's gains."""
    graph, batch, holding_price = slot.problem.graph, state.sessions.batch[m], state.sessions.holding_price[m]
    chance = logistic(c.MARGIN) if len(slot.channel.spread) else 1.0
    _set_rungs(links, batch)
    for arc in range(len(links.usual_floor)):
        i, least = graph.tail[arc], math.inf
        for rung in range(c.RUNGS):
            rate, snr, tones = links.rungs[rung]
            power = level_for(links.levels, snr * links.floor[arc, int(tones > 1)])
            if power <= links.most_power[i]:
                paid = (state.nodes.power_price[i] * tones * power + state.nodes.air_price[i]) / holding_price
                cost = (paid + batch) / rate
                if cost > least:
                    break
                least = cost
        state.routes.link_cost[arc] = math.inf if slot.reach.dead[arc] else (least + _latency(links) - 1) / chance


@kernel
def update_routes(state: Prompt, links: LinkModel, slot: SlotView, k: int) -> None:
    """One step of value iteration for commodity k. Write its `now`, `mean`, `age` and `slot.level`."""
    routes, sessions, graph, hops = state.routes, state.sessions, slot.problem.graph, slot.reach.hops[k]
    m, mean, now, fade = graph.session[k], routes.mean[k], routes.now[k], slot.coherence[0]
    if not _has_routes(state, slot, k):
        hop_cost = min(sessions.patience[m], c.FIRST_COST * sessions.hop_aim[m]) + _latency(links)
        for i in range(len(hops)):
            routes.hops[k, i] = hops[i]
            mean[i] = now[i] = hops[i] * hop_cost * (hops[i] < FAR)
    share, rho = 1 / (c.ROUTE_MEMORY + c.ROUTE_MEMORY_FADES * fade), (1 - 1 / fade) ** (c.LOOKAHEAD * _latency(links))
    for i in range(len(hops)):
        if 0 < hops[i] < FAR:
            best = mean[i] + max(c.FADE_WAIT * fade, 1.0)
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                j = graph.head[arc]
                if hops[j] < FAR:
                    best = min(best, routes.link_cost[arc] + mean[j] + rho * (now[j] - mean[j]))
            now[i] = best
            mean[i] += share * (best - mean[i])

    usual_queue = min(sessions.packet[m], sessions.burst[m]) + c.USUAL_QUEUE * sessions.rate[m] * sessions.patience[m]
    slope = c.QUEUE_SLOTS / sessions.batch[m] + c.QUEUE_PATIENCE * sessions.patience[m] / usual_queue
    for i in range(len(hops)):
        held = slot.backlog[k, i]
        routes.age[k, i] = (routes.age[k, i] + 1) * min(routes.held[k, i] / held, 1.0) if held > 0 else 0.0
        slot.level[k, i] = mean[i] + rho * (now[i] - mean[i]) + slope * held
    _fill_pits(slot, k, routes.by_node)


@kernel
def _fill_pits(slot: SlotView, k: int, filled: Floats) -> None:
    """Raise each node to the highest point of its lowest way to the sink. Or data would run into dead ends and back.

    filled_i = max(height_i, min over j of filled_j)
    """
    graph, level, hops, changed = slot.problem.graph, slot.level[k], slot.reach.hops[k], True
    for i in range(len(hops)):
        filled[i] = math.inf if hops[i] else level[i]
    while changed:
        changed = False
        for i in range(len(hops)):
            if filled[i] > level[i] and hops[i] < FAR:
                lowest = math.inf
                for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                    lowest = lowest if slot.reach.dead[arc] else min(lowest, filled[graph.head[arc]])
                if lowest < filled[i]:
                    filled[i], changed = max(level[i], lowest), True
    for i in range(len(hops)):
        level[i] = filled[i] if hops[i] < FAR else level[i]


@kernel
def _has_routes(state: Prompt, slot: SlotView, k: int) -> bool:
    same = True
    for i in range(state.routes.hops.shape[1]):
        same &= state.routes.hops[k, i] == slot.reach.hops[k, i]
    return same


@kernel
def haste(state: Prompt, slot: SlotView, k: int, i: int) -> float:
    """What node i would give, besides the fall, to be rid of its data. It grows with age, so none is stranded."""
    routes, sessions, m = state.routes, state.sessions, slot.problem.graph.session[k]
    age, patience = routes.age[k, i], sessions.patience[m]
    saved = max(routes.mean[k, i] + c.FADE_WAIT * slot.coherence[0] - routes.now[k, i], 0.0)
    overdue = min(age / (c.OVERDUE * sessions.hop_aim[m]), _MOST_OVERDUE) ** 3
    good_fade = c.GOOD_FADE_SHARE * min(saved, c.MOST_FOR_GOOD_FADE * patience)
    return float(c.HASTE + c.AGE_SHARE * age + good_fade + patience * overdue)
