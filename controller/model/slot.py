"""What a policy is shown in each slot, and the potential that it gives back."""

from typing import NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.model.channel import Band, Channel
from fadecast.controller.model.fading import Fading
from fadecast.controller.model.reach import Reach
from fadecast.controller.network.hypergraph import Graph, Objective


class Problem(NamedTuple):
    """Problem (14) on the present topology."""

    graph: Graph
    objective: Objective
    band: Band


class SlotView(NamedTuple):
    """What a policy knows in each slot, and the place for the rates that it admits."""

    problem: Problem  # Its objective follows the traffic: see `controller.traffic`.
    channel: Channel
    fading: Fading
    coherence: Floats  # (1,) how many slots a fade lasts
    reach: Reach
    backlog: Floats  # (commodities, nodes)
    waiting: Floats  # (sessions,) at the source; infinite unless the session is limited to what is offered
    prompt: Flags  # (sessions,) whether `traffic.prompt` carries it, and not the policy
    level: Floats  # (commodities, nodes) the heights of such a session
    delay_max: Floats  # (sessions,) or infinite
    stretch: Floats  # (sessions,) a factor on what it holds, which brings the delay to that limit
    allowance: Floats  # (nodes,) the energy that its budget leaves for this slot; see `runtime.budgets`
    admit: Floats  # (sessions,)


class Potential(NamedTuple):
    """price + step * backlog, each (commodities, nodes). The queues move data only where this falls."""

    price: Floats
    step: Floats
