"""A limit on the delay of a live stream that has no `delay_max`, while the policy carries it.

A sink puts datagrams out in order, so it waits for the slowest path. The policy's usual queues hold several seconds on
each side path, and much of what has reached the sink then cannot be put out. Shorter queues cost almost no rate.
"""

import math
from collections.abc import Container

from fadecast.controller.model.reach import FAR
from fadecast.controller.runtime.slot_state import SlotState

SLOTS_A_HOP = 75.0
"""For each hop to the farthest sink."""


def limit_stream_delays(state: SlotState, live_nodes: Container[str]) -> None:
    """Write the next slot's `delay_max`. A light session gets none, since prompt delivery would use all of it."""
    graph = state.network.graph
    for m, session in enumerate(state.network.session_specs):
        if session.offered and not session.delay_max and session.source in live_nodes:
            limit = math.inf
            if state.offers.heavy.heavy[m]:
                hops = state.reach.hops[graph.first_commodity[m] : graph.first_commodity[m + 1], graph.source[m]]
                limit = SLOTS_A_HOP * max((count for count in hops.tolist() if count < FAR), default=1)
            state.slot.delay_max[m] = limit
