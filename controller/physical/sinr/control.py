"""The SINR layer: start from the secondary model's schedule, ascend, and try other candidates while the work lasts.

Only a change that raises the objective is kept, so the result is never worse than the start.
"""

from typing import NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import Schedule, empty_schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.candidates import list_candidates
from fadecast.controller.physical.layer import Hyperarcs, Layer, allocate_arguments, enter
from fadecast.controller.physical.rates.sum_power import slot_limit
from fadecast.controller.physical.rates.waterfilling import bits
from fadecast.controller.physical.sinr.allocation import clear, empty_allocation
from fadecast.controller.physical.sinr.ascent import Ascent, ascend, ask_sender, empty_ascent, end_trial
from fadecast.controller.physical.sinr.response import find_floors, holder, worst_floor
from fadecast.controller.physical.sinr.start import Start, begin, empty_start
from fadecast.controller.physical.sinr.trials import Trials, empty_trials, try_candidates

LEAST_WORK, WORK_A_CHANNEL, ROUGH_WORK_A_CHANNEL = 2_000, 12, 5
"""The budget of interference evaluations in one solution."""
_ROUNDS = 3
_HASTY, _PATIENT = 0.5, 2.0
_COARSE, _FINE = 1e-3, 1e-4


class SinrLayer(NamedTuple):
    schedule: Schedule
    work: int
    rough_work: int
    start: Start
    ascent: Ascent
    trials: Trials


def ascent_layer(network: Hypergraph, hyperarcs: Hyperarcs, scheduler: str) -> Layer:
    allocation = empty_allocation(network, hyperarcs)
    pairs = network.tones * allocation.hyperarcs_at_once
    layer = SinrLayer(
        schedule=empty_schedule(network, sum(network.hyperarc_counts(pairs))),
        work=max(LEAST_WORK, WORK_A_CHANNEL * len(allocation.power)),
        rough_work=ROUGH_WORK_A_CHANNEL * len(allocation.power),
        start=empty_start(network, hyperarcs, scheduler),
        ascent=empty_ascent(allocation, slot_limit(network, pairs)),
        trials=empty_trials(allocation),
    )
    return Layer(hyperarcs, bind(_allocate, layer, *allocate_arguments(network)), layer.schedule, layer.start.band.last)


@entry
def _allocate(layer: SinrLayer, sample: Channel, power_price: Floats, rough: bool) -> None:
    ascent, allocation, band, tones = (
        layer.ascent,
        layer.ascent.allocation,
        layer.start.band,
        len(layer.ascent.allocation.mask),
    )
    band.allocate(sample, power_price, rough)
    list_candidates(allocation.candidates, layer.start.radio, sample, power_price, allocation.hyperarcs_at_once > 1)
    clear(allocation, sample, power_price)
    begin(layer.start, ascent)
    work = layer.rough_work if rough else layer.work
    work -= _polish(ascent, work, _COARSE)
    for turn in range(1 if rough else _ROUNDS):
        improved = False
        for f in range(tones):
            ascent.work[0] = share = work // (tones - f)
            improved |= try_candidates(layer.trials, ascent, f, _PATIENT if turn else _HASTY)
            work -= share - ascent.work[0]
        if work <= 0 or (turn and not improved):
            break
    if not rough:
        _polish(ascent, layer.work // 4, _FINE)
    _write(layer.schedule, band.hyperarcs, ascent)


@kernel
def _polish(ascent: Ascent, work: int, tolerance: float) -> int:
    """Ask every (hyperarc, tone) pair. Returns the work done."""
    ascent.work[0] = work
    for f in range(len(ascent.allocation.mask)):
        for i in range(ascent.allocation.nodes):
            ask_sender(ascent, f, i)
    ascend(ascent, tolerance)
    end_trial(ascent, True)
    return work - int(ascent.work[0])


@kernel
def _write(schedule: Schedule, hyperarcs: Hyperarcs, ascent: Ascent) -> None:
    """One transmission for each candidate that is sent on any tone."""
    allocation, schedule.size[0] = ascent.allocation, 0
    for i in range(allocation.nodes):
        for candidate in range(allocation.candidates.first[i], allocation.candidates.first[i + 1]):
            receivers, sent = allocation.candidates.receivers[candidate], False
            for f in range(len(allocation.mask)):
                sent |= holder(allocation, f, i, candidate) >= 0
            if not sent:
                continue
            n = enter(schedule, hyperarcs, i, allocation.candidates.hyperarc[candidate])
            for f in range(len(allocation.mask)):
                c = holder(allocation, f, i, candidate)
                if c >= 0:
                    find_floors(ascent.terms, allocation, c, receivers)
                    schedule.power[n, f] = allocation.power[c]
                    schedule.rate[n] += bits(allocation.power[c], worst_floor(ascent.terms, receivers))
            schedule.goodput[n] = schedule.rate[n]
