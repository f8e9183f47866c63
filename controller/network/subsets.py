"""Every subset of each node's neighbours, for the methods that list them all.

A subset is a bit mask: bit b stands for arc first_arc[i] + b. Entry first[i] + mask of a table is then both the
hyperarc (i, J) and the cut (i, K) with that mask. The empty mask has an entry too, which is never used.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Ints


class Subsets(NamedTuple):
    first_arc: Ints  # (nodes + 1,)
    first: Ints  # (nodes + 1,)
    sender: Ints  # (receiver_sets,)
    top_arc: Ints  # (receiver_sets,) the arc of the highest bit; -1 for the empty set
    rest: Ints  # (receiver_sets,) the entry of the set without that bit
    is_hyperarc: Flags  # (receiver_sets,) not empty, and within max_receivers


def all_subsets(first_arc: Ints, max_receivers: int | None) -> Subsets:
    sizes = 1 << np.diff(first_arc)
    first, sender = np.concatenate([[0], sizes.cumsum()]), np.repeat(np.arange(len(sizes)), sizes)
    entries = np.arange(len(sender))
    receiver_sets = entries - first[sender]
    width = np.frexp(receiver_sets)[1].astype(np.int64)
    receivers = np.unpackbits(receiver_sets.astype(np.uint16).view(np.uint8)).reshape(-1, 16).sum(axis=1)
    return Subsets(
        first_arc=first_arc,
        first=first,
        sender=sender,
        top_arc=np.where(receiver_sets > 0, first_arc[sender] + width - 1, -1),
        rest=entries - (1 << width) // 2,
        is_hyperarc=(receivers > 0) & (receivers <= (max_receivers or np.inf)),
    )
