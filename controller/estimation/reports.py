"""Taking in reports, and doing without those that never come."""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.calibration import FARTHEST_MARGIN, MARGIN, Calibration, learn, shift, spreads
from fadecast.controller.estimation.failures import Failures, is_deaf, is_typical, note_arrival, note_loss
from fadecast.controller.estimation.in_flight import InFlight, first_row, move_to_front, rows_of, settle
from fadecast.controller.estimation.recovery import Recovery, note_report
from fadecast.controller.model.queues import Queues
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.network.tables import kept

_FIRST_LATENESS, _MOST_LATENESS = 200, 2000
"""Slots. A report is awaited a little longer than the latest ones have taken."""
_LATENESS_FORGETTING = 0.002
_LEAST_MISSING, _MOST_MISSING = 0.05, 0.7
_MISSING_FORGETTING = 0.01
_SILENT = 7.0
"""-ln(chance) of a run of missing reports, past which their receiver has stopped reporting."""
_CERTAIN = 0.995
"""A chance."""
_LOSS_FORGETTING = 0.005


class Reporting(NamedTuple):
    lateness: Annotated[Floats, kept(1)]  # the slowly falling greatest, in slots
    missing: Annotated[Floats, kept(1)]  # the share of reports that never come
    has_reported: Annotated[Flags, kept("nodes")]
    unanswered: Annotated[Ints, kept("nodes")]  # in a row
    tones: Annotated[Floats, kept("arcs")]  # recent ones, each weighed by its age
    lost: Annotated[Floats, kept("arcs")]  # those of them that did not arrive
    margin: Annotated[Floats, kept("arcs")]  # the sum of their ln(predicted gain / needed gain)


class Reports(NamedTuple):
    """All that a report bears on."""

    graph: Graph
    queues: Queues
    table: InFlight
    model: Calibration
    failures: Failures
    recovery: Recovery
    reporting: Reporting


@kernel
def take_report(tables: Reports, report: Ints, now: int) -> None:
    """`report` is the seq, the arc, and a flag for each tone."""
    table, reporting, seq, arc = tables.table, tables.reporting, report[0], report[1]
    if not 0 < now - seq <= _MOST_LATENESS:
        return
    reporting.lateness[0] = max(reporting.lateness[0], now - seq)
    row = first_row(table, seq)
    while row < table.span[1] and table.seq[row] == seq:
        fits = table.awaited[row] and table.arc[row] == arc
        if fits and _sent_twice(table, row):
            for f in range(len(table.missed)):
                fits &= table.rates[row, f] > 0 or not report[2 + f]
        if fits:
            j = tables.graph.head[arc]
            reporting.has_reported[j], reporting.unanswered[j] = True, 0
            reporting.missing[0] *= 1 - _MISSING_FORGETTING
            _learn_from(tables, row, report[2:])
            first, end = rows_of(table, row)
            complete = True
            for other in range(first, end):
                complete &= not table.awaited[other]
            if complete:
                settle(table, tables.queues, tables.graph, first, end)
            return
        row += 1


@kernel
def expire(tables: Reports, now: int) -> None:
    """Give up on the reports that are overdue."""
    table, lateness = tables.table, tables.reporting.lateness
    lateness[0] *= (1 - _LATENESS_FORGETTING) * (lateness[0] > 1e-3)
    longest = 1.5 * max(lateness[0], 0 if _has_had_reports(tables.reporting) else _FIRST_LATENESS) + 8
    while table.span[0] < table.span[1] and now - table.seq[table.span[0]] > longest:
        _close_oldest(tables)


@kernel
def make_room(tables: Reports, rows: int) -> None:
    table = tables.table
    if table.span[1] + rows > len(table.seq):
        while table.span[1] - table.span[0] > len(table.seq) * 3 // 4:
            _close_oldest(tables)
        move_to_front(table)


@kernel
def _has_had_reports(reporting: Reporting) -> bool:
    return bool(reporting.lateness[0] > 0)


@kernel
def _sent_twice(table: InFlight, row: int) -> bool:
    """Under SINR, one link can be in two of a slot's transmissions. Their tones tell the reports apart."""
    for other in range(row + 1, table.span[1]):
        if table.seq[other] != table.seq[row]:
            break
        if table.arc[other] == table.arc[row]:
            return True
    return False


@kernel
def _close_oldest(tables: Reports) -> None:
    """A missing report counts at its expected success, or as a loss if its receiver has gone silent."""
    table, reporting = tables.table, tables.reporting
    first, end = rows_of(table, table.span[0])
    for row in range(first, end):
        if table.awaited[row] and table.arc[row] != NONE:
            j = tables.graph.head[table.arc[row]]
            reporting.unanswered[j] += 1
            missing = min(max(reporting.missing[0], _LEAST_MISSING), _MOST_MISSING)
            if -math.log(missing) * reporting.unanswered[j] > _SILENT or is_deaf(tables.failures, table.arc[row]):
                _learn_from(tables, row, table.span[:0])
            elif reporting.has_reported[j]:
                reporting.missing[0] += _MISSING_FORGETTING * (1 - reporting.missing[0])
            else:
                for f in range(len(table.missed)):
                    table.chance[row, f] = 0.0
    settle(table, tables.queues, tables.graph, first, end)
    table.span[0] = end


@kernel
def _note_for_recovery(tables: Reports, row: int, ok: Ints) -> None:
    """A receiver that only listened in, and was not expected to get the frame, breaks no run."""
    table, arc, whole, expected, margin = tables.table, tables.table.arc[row], True, True, math.inf
    spread = 0.0
    for f in range(len(ok)):
        if table.rates[row, f] > 0:
            whole, expected = whole and ok[f] != 0, expected and table.chance[row, f] > 0.5
            margin = min(margin, table.known[row, f, MARGIN] + shift(tables.model, arc, table.known[row, f]))
            spread = max(spread, spreads(tables.model, arc, table.known[row, f])[0])
    if whole or expected or tables.recovery.trial[arc] == table.seq[row] + 1:
        note_report(tables.recovery, tables.model, arc, table.seq[row], whole, margin, spread)


@kernel
def _learn_from(tables: Reports, row: int, ok: Ints) -> None:
    """With no flags, nothing arrived, and that says nothing of other links."""
    table, model, failures, reporting, arc = (
        tables.table,
        tables.model,
        tables.failures,
        tables.reporting,
        tables.table.arc[row],
    )
    table.awaited[row], all_lost, any_arrived = False, 1.0, False
    for f in range(len(table.missed)):
        any_arrived |= table.rates[row, f] > 0 and len(ok) > 0 and ok[f] != 0
    if len(ok):
        _note_for_recovery(tables, row, ok)
    pooled, telling = len(ok) > 0 and is_typical(failures, model, arc), any_arrived or not is_deaf(failures, arc)
    for f in range(len(table.missed)):
        if table.rates[row, f] > 0:
            arrived = len(ok) > 0 and ok[f] != 0
            # A run of losses that were all but impossible is a jump on this link, and must not widen every spread.
            jumped = not arrived and failures.surprise[arc] > 0 and table.chance[row, f] > _CERTAIN
            all_lost, table.chance[row, f] = all_lost * (1 - table.chance[row, f]), arrived
            if telling and abs(table.known[row, f, MARGIN]) < FARTHEST_MARGIN:
                learn(model, arc, table.known[row, f], arrived, pooled and not jumped)
            kept_share = 1 - _LOSS_FORGETTING
            reporting.tones[arc] = kept_share * reporting.tones[arc] + 1
            reporting.lost[arc] = kept_share * reporting.lost[arc] + (not arrived)
            reporting.margin[arc] = kept_share * reporting.margin[arc] + table.known[row, f, MARGIN]
    if any_arrived:
        note_arrival(failures, tables.graph, arc)
    else:
        note_loss(failures, model, arc, table.seq[row], all_lost)
