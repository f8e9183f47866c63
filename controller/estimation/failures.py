"""Links that stop delivering while their gains look fine: noticing them, and probing until they are back.

A run of losses that the model finds too unlikely is a *suspected outage*. The link's offset is then unknown again, so
the next reports search for it in long strides. If those fail too, the link is *deaf*. It counts as gone until a probe
arrives.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.calibration import Calibration
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.network.tables import kept

_MOST_SURPRISE, _ATYPICAL, _SUSPECTED_OUTAGE = 3.0, 7.0, 14.0
"""-ln(chance) of one loss, of a run that should not teach the other links, and of a suspected outage."""
_INDEPENDENT_AFTER = 10
"""Slots. Losses closer than this share one error of the prediction, and count once."""
_DEAF_AFTER = 6
"""Consecutive losses in a suspected outage."""
_UNKNOWN, _KNOWN = 1.5**2, 0.4**2
"""Variances of the offset: 6.5 dB and 1.7 dB."""
_SUSPECTED_PERIOD, _FIRST_PERIOD, _LAST_PERIOD = 16, 64, 512
"""Slots between probes of one link: in a suspected outage, and when it is deaf."""
_SUSPECTED_SPACING, _DEAF_SPACING = 8, 64
"""Slots since the last probe of any link."""


class Failures(NamedTuple):
    surprise: Annotated[Floats, kept("arcs")]  # of the present run of losses
    consecutive_losses: Annotated[Ints, kept("arcs")]  # since an outage was suspected
    last_loss: Annotated[Ints, kept("arcs")]  # the seq of the last one that counted
    last_sent: Annotated[Ints, kept("arcs")]
    usual_offset: Annotated[Floats, kept("arcs")]  # from before the run
    last_probe: Annotated[Ints, kept(1)]


def deaf_arcs(failures: Failures) -> Flags:
    return failures.consecutive_losses >= _DEAF_AFTER


@kernel
def is_deaf(failures: Failures, arc: int) -> bool:
    return bool(failures.consecutive_losses[arc] >= _DEAF_AFTER)


@kernel
def is_typical(failures: Failures, model: Calibration, arc: int) -> bool:
    """Whether its reports say anything about other links."""
    return bool(failures.surprise[arc] < _ATYPICAL and model.offset_variance[arc] < _KNOWN)


@kernel
def note_arrival(failures: Failures, graph: Graph, arc: int) -> None:
    """A receiver that is back is likely to hear its other neighbours again too."""
    if is_deaf(failures, arc):
        for other in range(len(failures.consecutive_losses)):
            if graph.head[other] == graph.head[arc]:
                failures.consecutive_losses[other] = min(failures.consecutive_losses[other], _DEAF_AFTER)
    failures.surprise[arc], failures.consecutive_losses[arc] = 0.0, 0


@kernel
def note_loss(failures: Failures, model: Calibration, arc: int, seq: int, chance: float) -> None:
    """No tone arrived, which had this `chance`."""
    if abs(seq - failures.last_loss[arc]) < _INDEPENDENT_AFTER:
        return
    failures.last_loss[arc] = seq
    if failures.surprise[arc] == 0:
        failures.usual_offset[arc] = model.offset[arc]
    if failures.surprise[arc] < _SUSPECTED_OUTAGE:
        failures.surprise[arc] += min(-math.log(max(chance, 1e-9)), _MOST_SURPRISE)
        if failures.surprise[arc] >= _SUSPECTED_OUTAGE:
            model.offset_variance[arc] = _UNKNOWN
    else:
        failures.consecutive_losses[arc] += 1
        if is_deaf(failures, arc):
            model.offset[arc], model.offset_variance[arc] = failures.usual_offset[arc], _UNKNOWN


@kernel
def due_for_probe(failures: Failures, model: Calibration, gains: Floats, seq: int) -> int:
    """The link that is most overdue, or NONE. The policy avoids a failing link, so nothing else would try it."""
    best, latest, since = NONE, 0, seq - failures.last_probe[0]
    if since >= _SUSPECTED_SPACING:
        for arc in range(len(failures.consecutive_losses)):
            if is_deaf(failures, arc):
                period = min(_FIRST_PERIOD << min(failures.consecutive_losses[arc] - _DEAF_AFTER, 8), _LAST_PERIOD)
                overdue = (seq - failures.last_sent[arc] - period) * (since >= _DEAF_SPACING)
            else:
                unsure = failures.surprise[arc] >= _SUSPECTED_OUTAGE or model.offset_variance[arc] > _KNOWN
                overdue = (seq - failures.last_sent[arc] - _SUSPECTED_PERIOD) * unsure
            for f in range(gains.shape[1]):
                if overdue > latest and gains[arc, f] > 0:
                    best, latest = arc, overdue
    return best
