"""The paper's own measures of a subgradient method: the dual function (16) and the constraint violation (25)."""

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import entry
from fadecast.controller.network.subsets import Subsets
from fadecast.controller.offline.bounds.columns.coding import Coding
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.dual import surplus, without_boxes
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.policies.algorithm1.algorithm1 import Multipliers, Usage, Variables
from fadecast.controller.policies.algorithm1.subset_sums import sum_meeting


def dual_function(instance: Instance, radio: Radio, prices: Multipliers) -> float:
    """(16), as the sum of the values of (19a) to (19f), with the scenario's boxes whatever the method's own were."""
    graph, objective = instance.graph, instance.objective
    flow, first = np.where(instance.at_sink, 0.0, prices.flow), graph.first_commodity[:-1]
    worth = _meeting(instance.network.subsets, np.add.reduceat(prices.cut, first))
    fall = flow[:, instance.tail] - flow[:, instance.head] - prices.cut @ instance.table.members
    return float(
        surplus(objective, np.add.reduceat(flow[instance.at_source], first), prices.power)
        + (np.maximum(worth - prices.link, 0) @ instance.table.broadcast_box).sum()
        + (np.maximum(fall, 0) @ instance.flow_box).sum()
        + np.maximum(prices.link - prices.capacity, 0) @ instance.table.capacity_box
        + radio.most_weight(prices.capacity, prices.power, quick=True)
    )


def completed(instance: Instance, prices: Multipliers) -> Multipliers:
    """A working set leaves multipliers at 0 that stand for a break-even price: (19b) to (19d) earn nothing there."""
    subsets, cut, toll = instance.network.subsets, prices.cut.copy(), prices.cut @ instance.table.members
    fall = prices.flow[:, instance.tail] - prices.flow[:, instance.head]
    cut[:, instance.single] += np.maximum(fall, 0) * (toll == 0)
    worth = _meeting(subsets, np.add.reduceat(cut, instance.graph.first_commodity[:-1])).max(axis=0)
    link, capacity = (
        np.where(prices.capacity > 0, price, worth * subsets.is_hyperarc) for price in (prices.link, prices.capacity)
    )
    return prices._replace(cut=cut, link=link, capacity=capacity)


def tightened_dual(instance: Instance, radio: Radio, prices: Multipliers) -> float:
    """(16) at the same nu and mu, with the eta, xi and lambda at which (19b) to (19d) earn nothing.

    Those terms multiply every wobble of a multiplier by a box. Without them the bound is far closer, and holds
    whatever the boxes are.
    """
    rate_price, worth = Coding(instance).quote(without_boxes(instance.network, prices.flow, prices.power))
    weight = radio.most_weight(worth.max(axis=0) * instance.network.subsets.is_hyperarc, prices.power, quick=True)
    return surplus(instance.objective, rate_price, prices.power) + weight


def violation(instance: Instance, y: Variables, usage: Usage) -> float:
    """(25): the length of the positive part of q, whose parts are (22a) to (22e)."""
    graph, flow = instance.graph, instance.at_source * y.rate[instance.graph.session, None]
    np.add.at(flow.T, instance.head, y.virtual.T)
    np.subtract.at(flow.T, instance.tail, y.virtual.T)
    parts = (
        flow[~instance.at_sink],
        y.virtual @ instance.table.members.T - _meeting(instance.network.subsets, y.broadcast.copy())[graph.session],
        y.broadcast.sum(axis=0) - y.capacity,
        y.capacity - usage.capacity,
        usage.power - y.power,
    )
    return float(np.sqrt(sum((np.maximum(part, 0) ** 2).sum() for part in parts)))


def _meeting(sets: Subsets, tables: Floats) -> Floats:
    _sum_meeting(sets, tables)
    return tables


@entry
def _sum_meeting(sets: Subsets, tables: Floats) -> None:
    for row in range(len(tables)):
        sum_meeting(sets, tables[row])
