"""Algorithm 1: `algorithm1.py` is the paper's listing, `printed.py` its steps and boxes, and `tuned.py` our own."""

from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.policies.algorithm1.printed import PrintedPolicy
from fadecast.controller.policies.algorithm1.tuned import TunedPolicy
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.policy import Policy


def build(network: Hypergraph, options: Options, slot: SlotView) -> Policy:
    return (TunedPolicy if options.step is None else PrintedPolicy)(network, options, slot)
