"""What prompt delivery keeps from slot to slot."""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.network.tables import kept, scratch


class Sessions(NamedTuple):
    rate: Annotated[Floats, kept("sessions")]  # a: the mean that is admitted in a slot
    slots: Annotated[Floats, kept("sessions")]  # in that mean, since the first offer
    packet: Annotated[Floats, kept("sessions")]  # the mean size of an offer
    backlog: Annotated[Floats, kept("sessions")]  # the mean, in whole packets, with what waits at the source
    paid: Annotated[Floats, kept("sessions")]  # the mean cost of power and air time in a slot
    patience: Annotated[Floats, kept("sessions")]  # tau, in slots; 0 until it is first needed
    samples: Annotated[Floats, kept("sessions")]  # independent ones of the delay, so far
    silence: Annotated[Floats, kept("sessions")]  # slots with no data that are left, before it starts afresh
    hop_cost: Annotated[Floats, kept("sessions")]  # c: of a unit of data, on the usual gains
    burst: Annotated[Floats, kept("sessions")]  # what the source can send in a slot, on the usual gains
    holding_price: Annotated[Floats, scratch("sessions")]  # h
    hop_aim: Annotated[Floats, scratch("sessions")]  # the delay that is aimed at, over the hops
    batch: Annotated[Floats, scratch("sessions")]  # B: what a transmission is expected to carry


class Nodes(NamedTuple):
    power: Annotated[Floats, kept("nodes")]  # the mean that prompt data takes
    recent_power: Annotated[Floats, kept("nodes")]  # the same with a short memory, for the policy
    debt: Annotated[Floats, kept("nodes")]  # the energy by which that is ahead of the budget
    log_budget_price: Annotated[Floats, kept("nodes")]
    air_price: Annotated[Floats, kept("nodes")]  # the mean weight of the policy's transmissions in the node's way
    power_price: Annotated[Floats, scratch("nodes")]  # mu


class Routes(NamedTuple):
    """Costs are in slots of waiting, so in units of h."""

    mean: Annotated[Floats, kept("commodities", "nodes")]  # of the cost to go
    now: Annotated[Floats, kept("commodities", "nodes")]  # the cost to go on this slot's gains
    hops: Annotated[Ints, kept("commodities", "nodes")]  # for which those were found
    age: Annotated[Floats, kept("commodities", "nodes")]  # the mean time that a node's data has waited there
    held: Annotated[Floats, kept("commodities", "nodes")]  # the backlog after the last slot
    link_cost: Annotated[Floats, scratch("arcs")]
    by_node: Annotated[Floats, scratch("nodes")]


class Prompt(NamedTuple):
    sessions: Sessions
    nodes: Nodes
    routes: Routes
