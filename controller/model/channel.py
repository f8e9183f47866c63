"""The channel in one slot, as a policy sees it."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Hypergraph


class Channel(NamedTuple):
    """One sample of the channel."""

    gains: Floats  # (rows, tones) any finite values of at least 0; with feedback, the median of the estimate
    spread: Floats  # (arcs, tones) the logistic scale of ln(true gain / that); no rows without feedback
    dither: Floats  # (1,) to add to each margin, in units of the spread, so that the reports tell the spread


def empty_channel(network: Hypergraph, tones: int | None = None) -> Channel:
    tones, uncertain = tones or network.tones, network.arcs * network.scenario.radio.feedback
    return Channel(np.zeros((len(network.links), tones)), np.ones((uncertain, tones)), np.zeros(1))


class Band(NamedTuple):
    """What turns a gain into a rate."""

    noise: Floats  # (nodes,) times the SNR gap
    mask: Floats  # (tones,) the highest power that is allowed
    least_snr: float  # that of the lowest mode, or 0
    tones_at_once: int
    top_rate: float  # of one tone, or infinite
