"""Problem (14) on a set of equally likely channel samples."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Session
from fadecast.controller.offline.bounds.problem.listing import Listing, subset_members
from fadecast.controller.offline.bounds.problem.single_link import single_links
from fadecast.controller.physical.rates.waterfilling import bits
from fadecast.controller.policies.algorithm1.printed import rayleigh_capacities

_FAINTEST = 1e-30
"""A link whose SNR at the whole power budget never passes this is dead."""


def idealised(scenario: Scenario) -> Scenario:
    """The scenario as (14) knows it: gains that are known exactly, endless data and no limit on delay."""

    def endless(sessions: Iterable[Session]) -> dict[str, tuple[Session, ...]]:
        return {"sessions": tuple(s.model_copy(update={"delay_max": None, "offered": False}) for s in sessions)}

    unlisted = "zero" if scenario.radio.unlisted == "unknown" else scenario.radio.unlisted
    radio = scenario.radio.model_copy(update={"feedback": False, "unlisted": unlisted})
    events = tuple(
        e.model_copy(update={"add": e.add.model_copy(update=endless(e.add.sessions))}) for e in scenario.events
    )
    return scenario.model_copy(update={"radio": radio, "events": events} | endless(scenario.sessions))


def ignored_keys(scenario: Scenario) -> list[str]:
    """A note for each thing that `idealised` drops."""
    notes = {
        "`feedback` is ignored: this is for gains that are known exactly.": scenario.radio.feedback,
        "`delay_max` is ignored: data may wait for any time.": any(s.delay_max for s in scenario.sessions),
        "`offered` is ignored: a source always has data, up to its rate_max.": any(
            s.offered for s in scenario.sessions
        ),
    }
    return [note for note, applies in notes.items() if applies]


class Instance:
    """`network` has only the sessions and sinks that can be served, and `left_out` names the other sinks.

    The boxes are Table I's. `gains` is (samples, rows, tones), in the network's order.
    """

    def __init__(self, scenario: Scenario, links: Sequence[Pair], gains: Floats) -> None:
        whole = Hypergraph(idealised(scenario.model_copy(update={"events": ()})), links)
        self.gains = _in_rows(whole, links, gains)
        arcs, radio = whole.arcs, scenario.radio
        self.tail, self.head = whole.graph.tail[:arcs], whole.graph.head[:arcs]
        self.noise = whole.noise[self.head] * radio.snr_gap
        """At each arc's receiver, times the SNR gap."""
        peak = self.gains[:, :arcs].max(axis=0)[:, whole.tone_power_max > 0].max(axis=1)
        self.link_capacity = self._link_capacities(whole)
        self.live = (peak > _FAINTEST * self.noise / whole.objective.power_max[self.tail]) & (self.link_capacity > 0)
        if radio.modes or radio.power_levels:
            self.live &= single_links(whole, self.gains, whole.objective.power_max).rate > 0

        served, self.left_out = self._served(whole)
        self.network = Hypergraph(served, links)
        self.graph, self.objective = self.network.graph, self.network.objective
        self.at_source = np.arange(len(whole.nodes)) == self.graph.source[self.graph.session, None]
        self.at_sink = np.arange(len(whole.nodes)) == self.graph.sink[:, None]
        self.flow_box = radio.flow_share * self.link_capacity

    @functools.cached_property
    def table(self) -> Listing:
        """Every subset of each node's neighbours, in the places of `network.subsets`. Only for a sparse network."""
        return Listing(self.network, self.network.subsets.sender, subset_members(self.network), self.link_capacity)

    @functools.cached_property
    def single(self) -> Ints:
        """Each arc's place in the `table`, as a hyperarc."""
        bit = np.arange(self.network.arcs) - self.graph.first_arc[self.tail]
        return self.network.subsets.first[self.tail] + (1 << bit)

    def batches(self, size: int) -> Iterator[Ints]:
        """Samples drawn about `size` at a time without end, each once before any is drawn again."""
        random = np.random.default_rng(0)
        while True:
            yield from np.array_split(random.permutation(len(self.gains)), max(len(self.gains) // size, 1))

    def named_flows(self, virtual: Floats) -> list[dict[str, Any]]:
        """The entries of x (commodities, arcs) that are not zero."""
        keys, network = ("session", "sink", "from", "to", "rate"), self.network
        return [
            dict(zip(keys, (*network.commodities[k], *network.links[arc], float(virtual[k, arc])), strict=True))
            for k, arc in np.argwhere(virtual > 0).tolist()
        ]

    def _link_capacities(self, network: Hypergraph) -> Floats:
        """c_max of each single link, from its mean gain or else from the samples, and more if a mode beats Shannon."""
        modes = network.scenario.radio.modes or ()
        lead = max([1.0, *(mode.rate / max(bits(10 ** (mode.snr_db / 10), 1.0), _FAINTEST) for mode in modes)])
        capacity = rayleigh_capacities(network)
        for arc in np.flatnonzero(np.isnan(capacity)):
            with np.errstate(over="ignore"):
                snr = self.gains[:, arc] * (network.objective.power_max[self.tail[arc]] / self.noise[arc])
            capacity[arc] = _waterfilled(np.minimum(snr, 1e300))
        return lead * capacity

    def _served(self, network: Hypergraph) -> tuple[Scenario, dict[str, list[str]]]:
        size = len(network.nodes)
        arcs = csr_array((np.ones(self.live.sum()), (self.tail[self.live], self.head[self.live])), shape=(size, size))
        sessions, left_out = [], {}
        for session, source in zip(network.session_specs, network.graph.source, strict=True):
            order = breadth_first_order(arcs, source, return_predecessors=False) if source >= 0 else ()
            reached = {network.nodes[i] for i in order}
            if lost := [sink for sink in session.sinks if sink not in reached]:
                left_out[session.id] = lost
            if sinks := tuple(sink for sink in session.sinks if sink in reached):
                sessions.append(session.model_copy(update={"sinks": sinks}))
        return network.scenario.model_copy(update={"sessions": tuple(sessions)}), left_out


def flow_table(network: Hypergraph, flows: Iterable[dict[str, Any]]) -> Floats:
    """x, from `Instance.named_flows`."""
    rows, arcs = ({name: n for n, name in enumerate(of)} for of in (network.commodities, network.links))
    virtual = np.zeros((len(rows), network.arcs))
    for flow in flows:
        virtual[rows[flow["session"], flow["sink"]], arcs[flow["from"], flow["to"]]] = flow["rate"]
    return virtual


def _in_rows(network: Hypergraph, links: Sequence[Pair], gains: Floats) -> Floats:
    gains = np.asarray(gains, np.float64)
    if not len(gains):
        raise InputError("there are no channel samples")
    if gains.shape[1:] != (len(links), network.tones):
        raise InputError(
            f"each sample has the shape {gains.shape[1:]}, but there are {len(links)} links "
            f"and the scenario has {network.tones} tones"
        )
    if not (gains.min(initial=0) >= 0 and gains.max(initial=0) < np.inf):
        raise InputError("gains are finite linear power ratios of at least 0, not decibels")
    rows = network.rows_in(links)
    ordered = gains.take(rows, axis=1) if len(links) else np.zeros((len(gains), len(rows), network.tones))
    ordered[:, rows < 0] = 0.0
    return np.abs(ordered, out=ordered)  # -0.0 would make a floor of minus infinity.


def _waterfilled(snr: Floats) -> float:
    """The mean rate of one link under an average power of 1, where `snr` (samples, tones) is at that power."""
    floors = np.sort(1 / snr[snr > _FAINTEST])
    if not len(floors):
        return 0.0
    above = floors - floors[0]  # Measured from the lowest floor, so that a faint link keeps its digits.
    levels = (len(snr) + above.cumsum()) / np.arange(1, len(floors) + 1)
    wet = int((levels > above).sum())
    return float(np.log1p((levels[wet - 1] - above[:wet]) / floors[:wet]).sum() / np.log(2) / len(snr))
