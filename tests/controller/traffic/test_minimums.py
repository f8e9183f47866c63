"""When a `rate_min` that falls short is given up, and when it is tried again."""

import numpy as np

from fadecast.controller.traffic.minimums import Minimums, judge_minimum


def slots_with_the_minimum(admitted, slots):
    state, kept = Minimums(*(np.zeros(1, kind) for kind in (int, float, int, int, int))), []
    for slot in range(slots):
        kept.append(not state.waived[0])
        judge_minimum(state, 0, admitted(slot), 1.0 * kept[-1])
    return np.array(kept)


def test_a_dip_costs_the_minimum_only_for_a_while():
    kept = slots_with_the_minimum(lambda slot: 0.7 if 600 <= slot < 2_100 else 1.0, 6_000)
    assert not kept[1_900] and kept[2_400:].all()


def test_a_minimum_that_stays_out_of_reach_is_tried_ever_more_seldom():
    assert slots_with_the_minimum(lambda slot: 1.0 if slot < 600 else 0.7, 40_000).sum() == 600 + 3 * 1_200
    assert slots_with_the_minimum(lambda slot: 0.7, 40_000).sum() == 1_200
