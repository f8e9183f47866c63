"""Whether a source's tones, nodes and links are those of a scenario."""

from dataclasses import replace
from itertools import islice
from math import log10
from statistics import median

import numpy as np

from fadecast.channel_sources.names import nodes_of, some
from fadecast.channel_sources.source import Source
from fadecast.channel_sources.summary import summarise
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.network.scenario import Scenario

FAR_DB = 8.0
_CELLS_SEEN, _SLOTS_SEEN, _SAMPLES = 50_000_000, 20_000, 100
"""`check_level` takes this many samples, from at most this much of the trace's start."""


def links_at_any_time(scenario: Scenario) -> list[Pair]:
    added = (link for event in scenario.events for link in event.add.links)
    return list(dict.fromkeys(link.between for link in (*scenario.links, *added)))


def trimmed(source: Source, scenario: Scenario) -> Source:
    """The source without the links to or from nodes that the scenario never has."""
    added = (node for event in scenario.events for node in event.add.nodes)
    nodes = {node.id for node in (*scenario.nodes, *added)}
    rows = [row for row, link in enumerate(source.links) if nodes.issuperset(link)]
    links, index = tuple(source.links[row] for row in rows), np.array(rows, np.intp)
    return replace(
        source, messages=None, links=links, play=lambda: ((time, gains[index]) for time, gains in source.play())
    )


def check_match(source: Source, scenario: Scenario, name: str) -> None:
    """Refuse a source that fits nowhere, and warn of the parts of the scenario that it leaves silent."""
    if source.tones != scenario.radio.tones:
        raise InputError(
            f"{name} has {source.tones} tone(s), but the scenario has {scenario.radio.tones}; "
            f"set tones = {source.tones} in its [radio], or write a scenario for this trace with `fadecast init`"
        )
    wanted, given = links_at_any_time(scenario), {frozenset(link) for link in source.links}
    silent = [link for link in wanted if frozenset(link) not in given]
    if not silent:
        return
    theirs, ours = nodes_of(wanted), nodes_of(source.links)
    if len(silent) == len(wanted):
        raise InputError(
            f"{name} has none of the scenario's links: its nodes are {some(ours)}, and the scenario's are "
            f"{some(theirs)}. Use the same node names in both (--link names the ends of a log of one link), "
            "or write a scenario for this trace with `fadecast init`"
        )
    known = set(ours)
    if absent := [node for node in theirs if node not in known]:
        cased = (f"; did you mean {node!r}?" for node in ours if node.casefold() == absent[0].casefold())
        hint = next(cased, "") or suggestion(absent[0], known.difference(theirs)) or "; check the node names in both"
        source.notes.warn(f"it lacks the scenario's node(s) {some(absent)}, whose links have gain 0{hint}")
    if unmeasured := ["-".join(link) for link in silent if known.issuperset(link)]:
        source.notes.warn(f"it lacks the scenario's link(s) {some(unmeasured)}, which have gain 0")


def check_snr(source: Source, scenario: Scenario) -> None:
    """Warn if a trace of SNRs was read with another power or noise than the scenario has."""
    floor_dbm, tx_dbm, radio = source.recorded.noise_floor_dbm, source.recorded.tx_dbm, scenario.radio
    if floor_dbm is None or tx_dbm is None or not (power := max(radio.tone_power_max)):
        return
    if abs(offset := 10 * (log10(power) - log10(radio.noise)) - (tx_dbm - floor_dbm)) >= 1:
        source.notes.warn(
            f"at the scenario's tone_power_max and noise, its SNRs are {abs(offset):.0f} dB "
            f"{'higher' if offset > 0 else 'lower'} than recorded; it was read with --tx-dbm {tx_dbm:g} and the "
            f"option noise_dbm={floor_dbm:g}"
        )


def check_level(source: Source, scenario: Scenario) -> None:
    """Warn if the median link is far from its mean_gain, as it is when the transmit power was left out."""
    means = {link.ends: link.mean_gain for link in scenario.links if link.mean_gain}
    if not means.keys() & map(frozenset, source.links):
        return
    slots = min(source.slots or 1, _SLOTS_SEEN, 1 + _CELLS_SEEN // (len(source.links) * source.tones))
    summary = summarise(source, islice(source.play(), 0, slots, 1 + slots // _SAMPLES))
    # A mean may count the slots and tones with no signal or leave them out, so anything between the two is near.
    highs = summary.mean.sum(axis=1) / np.maximum((summary.heard > 0).sum(axis=1), 1)
    offsets = [
        10 * (log10(min(max(mean, low), high)) - log10(mean))
        for link, low, high in zip(source.links, summary.typical.tolist(), highs.tolist(), strict=True)
        if high and (mean := means.get(frozenset(link)))
    ]
    if offsets and abs(offset := median(offsets)) >= FAR_DB:
        remedy = "check its unit" if source.recorded.tx_dbm is None else "check --tx-dbm"
        source.notes.warn(
            f"its gains are about {abs(offset):.0f} dB {'above' if offset > 0 else 'below'} the scenario's mean_gain; "
            f"{remedy}, or write a scenario for it with `fadecast init`"
        )
