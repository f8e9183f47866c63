"""The rule by which Algorithm 1 sets its own steps and boxes. docs/policies.md says why it works.

    step = epsilon * (E[multiplier] + a floor) / sqrt(E[subgradient^2] + a floor^2)
    box  = HEADROOM * E[variable] + a floor
    epsilon = clip(STEP_DECAY / age, LAST_STEP, FIRST_STEP)
    E[x] += FORGETTING * epsilon * (x - E[x])    in each slot

Dividing by the subgradient's running root mean square is RMSProp's rule. The multiplier's own mean makes epsilon a
*relative step*, which is free of units. The means forget, though more slowly than the prices move, so both follow a
drift.
"""

import math
from typing import Annotated, NamedTuple

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, unsigned
from fadecast.controller.model.reach import Reach
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.model.slot import Problem, SlotView
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.policies.algorithm1.algorithm1 import Algorithm1, Multipliers, Variables
from fadecast.controller.policies.algorithm1.working_set import Room, WorkingSet, clear
from fadecast.controller.policies.guesses import guess_power, guess_power_price, served_sinks, source_price
from fadecast.controller.policies.utility import marginal_utility, rate_box


class Tuning(NamedTuple):
    mean_price: Multipliers  # the mean of each multiplier
    mean_square: Multipliers  # the mean square of its subgradient
    squares: Multipliers  # their sum in this period
    mean: Variables  # the mean of each variable
    sums: Variables  # their sum in this period
    age: Annotated[Ints, kept("sessions")]
    debt: Annotated[Floats, kept("nodes")]  # the energy spent beyond the budget
    burst: Annotated[Floats, kept(2)]  # the mean and the mean square of the rates on the air
    turn: Annotated[Ints, kept(1)]
    recent_rate: Annotated[Floats, kept("sessions")]  # a mean of a that forgets fast
    price: Annotated[Floats, scratch("sessions")]  # what a unit of the session is worth, or 0 if it is idle


class Load(NamedTuple):
    """All the sessions that are being served, as the radio's multipliers see them."""

    sessions: int
    rate: float
    worth: float  # the sum of rate times price
    epsilon: float


class Rule(NamedTuple):
    """How to tune a range of entries. Its means move by `blend` towards those of the last period."""

    start: int
    stop: int
    epsilon: float
    blend: float


@kernel
def lengthen_steps(tuning: Tuning) -> None:
    """The network has changed: take longer steps for a while."""
    for m in range(len(tuning.age)):
        tuning.age[m] = min(tuning.age[m], c.AGE_AFTER_CHANGE)


@kernel
def forget(tuning: Tuning) -> None:
    """Drop the sessions' and the nodes' means. What a node owes of its energy budget stays."""
    price, square, mean, sums = tuning.mean_price, tuning.mean_square, tuning.mean, tuning.sums
    for by_commodity in (price.flow, square.flow, tuning.squares.flow, mean.virtual, sums.virtual):
        clear(by_commodity)
    for table in (price.power, square.power, mean.power, mean.rate, sums.rate, tuning.recent_rate, tuning.burst):
        clear(table)
    clear(tuning.age)


@kernel
def follow_bursts(tuning: Tuning, schedule: Schedule) -> None:
    for n in range(schedule.size[0]):
        square = schedule.rate[n] ** 2
        square = min(square, c.OUTLIER * tuning.burst[1]) if tuning.burst[1] else square
        tuning.burst[0] += c.BURST_FORGETTING * (math.sqrt(square) - tuning.burst[0])
        tuning.burst[1] += c.BURST_FORGETTING * (square - tuning.burst[1])


@kernel
def observe(tuning: Tuning, core: Algorithm1, budget: Floats) -> None:
    """Add one slot to the period's sums."""
    y, subgradient, sums, squares = core.iterates, core.subgradient, tuning.sums, tuning.squares
    for k in range(len(y.virtual)):
        _add(sums.virtual[k], y.virtual[k])
        _add_squares(squares.flow[k], subgradient.flow[k])
        _add_squares(squares.cut[k], subgradient.cut[k])
    for m in range(len(y.broadcast)):
        _add(sums.broadcast[m], y.broadcast[m])
        tuning.age[m] += y.rate[m] > 0
    _add(sums.rate, y.rate)
    _add(sums.capacity, y.capacity)
    _add(sums.power, y.power)
    _add_squares(squares.link, subgradient.link)
    _add_squares(squares.capacity, subgradient.capacity)
    _add_squares(squares.power, subgradient.power)
    for i in range(len(budget)):
        tuning.debt[i] = min(max(tuning.debt[i] + core.averages.power[i] - budget[i], 0.0), c.MOST_DEBT * budget[i])
    tuning.turn[0] = (tuning.turn[0] + 1) % c.PERIOD


@kernel
def tune_node(
    tuning: Tuning, core: Algorithm1, work: WorkingSet, room: Room, slot: SlotView, i: int, load: Load, its_turn: bool
) -> None:
    """Set node i's steps and boxes. Its means move only when it is `its_turn`."""
    for m in range(len(tuning.price)):
        if tuning.price[m] > 0:
            _tune_session(tuning, core, work, room, slot, i, m, load, its_turn)
    _tune_radio(tuning, core, work, room, i, load, its_turn)
    _tune_power(tuning, core, slot.problem, i, load, its_turn)


@kernel
def keep_steps_long(tuning: Tuning, m: int, stretch: float) -> None:
    """Multipliers act as queues, so a session that is past its `delay_max` takes longer steps."""
    if stretch < 1:
        tuning.age[m] = min(tuning.age[m], max(int(stretch * c.STEP_DECAY / c.LAST_STEP), c.HURRIED_AGE))


@kernel
def tune_rates(tuning: Tuning, core: Algorithm1, problem: Problem, reach: Reach) -> Load:
    """Write the box on a, and each session's `price`. Returns their sums."""
    graph, objective, usual = problem.graph, problem.objective, tuning.mean.rate
    sessions, rate, worth, slowest, fastest = 0, 0.0, 0.0, 1.0, 0.0
    for m in range(len(usual)):
        tuning.price[m] = 0.0
        if usual[m] > 0 and served_sinks(graph, reach, m):
            if tuning.turn[0] == 0:
                _follow_rate(tuning, m)
            epsilon = _relative_step(tuning.age[m])
            core.boxes.rate[m] = rate_box(objective, m, usual[m], source_price(graph, reach, core.prices.flow, m))
            paid = source_price(graph, reach, tuning.mean_price.flow, m)
            tuning.price[m] = max(marginal_utility(objective, m, usual[m]), paid)
            sessions, rate, worth = sessions + 1, rate + usual[m], worth + tuning.price[m] * usual[m]
            slowest, fastest = min(slowest, epsilon), max(fastest, epsilon)
    return Load(sessions, rate, worth, math.sqrt(slowest * fastest))


@kernel
def _follow_rate(tuning: Tuning, m: int) -> None:
    """A rate that has left its mean shows that all the session's means are stale, so it takes longer steps."""
    usual, recent, latest = tuning.mean.rate, tuning.recent_rate, tuning.sums.rate[m] / c.PERIOD
    blend = _blend(_relative_step(tuning.age[m]), True)
    usual[m], tuning.sums.rate[m] = max(usual[m] + blend * (latest - usual[m]), 1e-100), 0.0
    recent[m] = _towards(recent[m] or usual[m], latest, max(c.RECENT, 2 * blend))
    if not usual[m] / c.DRIFT < recent[m] < usual[m] * c.DRIFT:
        tuning.age[m] = min(tuning.age[m], max(tuning.age[m] // 2, int(c.STEP_DECAY / c.FIRST_STEP)))


@kernel
def _tune_session(
    tuning: Tuning,
    core: Algorithm1,
    work: WorkingSet,
    room: Room,
    slot: SlotView,
    i: int,
    m: int,
    load: Load,
    its_turn: bool,
) -> None:
    """Write node i's boxes on z and x, and its steps for nu and eta, for session m."""
    graph, reach, boxes, mean, sums = slot.problem.graph, slot.reach, core.boxes, tuning.mean, tuning.sums
    epsilon = _relative_step(tuning.age[m])
    blend = _blend(epsilon, its_turn)
    rate, price = mean.rate[m], tuning.price[m] / served_sinks(graph, reach, m)

    # A starved session's boxes would be too small to win it a transmission, and it would stay starved.
    least_box = max(c.FLOOR * rate, min(rate, c.STARVED_FLOOR * load.rate / load.sessions))

    hyperarcs = Rule(i * room.hyperarcs, (i + 1) * room.hyperarcs, epsilon, blend)
    _fit_boxes(boxes.broadcast[m], mean.broadcast[m], sums.broadcast[m], hyperarcs, least_box)
    for h in range(hyperarcs.start, hyperarcs.stop):
        boxes.broadcast[m, h] *= work.active[h]
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if reach.served[k]:
            end, covered = i * room.cuts, 0
            while end < (i + 1) * room.cuts and work.cuts[k, end]:
                end, covered = end + 1, covered | work.cuts[k, end]
            arcs = Rule(graph.first_arc[i], graph.first_arc[i + 1], epsilon, blend)
            _fit_boxes(boxes.virtual[k], mean.virtual[k], sums.virtual[k], arcs, least_box)
            for arc in range(arcs.start, arcs.stop):
                boxes.virtual[k, arc] *= work.bit[arc] & covered != 0
            _fit_steps(
                core.steps.flow[k],
                core.prices.flow[k],
                tuning.mean_price.flow[k],
                tuning.mean_square.flow[k],
                tuning.squares.flow[k],
                Rule(i, i + 1, epsilon, blend),
                (c.FLOOR * price, c.LEAST_FLOW_SUBGRADIENT * rate),
            )
            _fit_steps(
                core.steps.cut[k],
                core.prices.cut[k],
                tuning.mean_price.cut[k],
                tuning.mean_square.cut[k],
                tuning.squares.cut[k],
                Rule(i * room.cuts, end, epsilon, blend),
                (c.FLOOR * price, c.FLOOR * rate),
            )


@kernel
def _tune_radio(
    tuning: Tuning, core: Algorithm1, work: WorkingSet, room: Room, i: int, load: Load, its_turn: bool
) -> None:
    """Write node i's box on c, and its steps for xi and lambda."""
    mean_price, mean_square, squares = tuning.mean_price, tuning.mean_square, tuning.squares
    steps, prices = core.steps, core.prices
    rule = Rule(i * room.hyperarcs, (i + 1) * room.hyperarcs, load.epsilon, _blend(load.epsilon, its_turn))
    rate, price = load.rate / load.sessions, c.FLOOR * load.worth / load.rate

    _fit_boxes(core.boxes.capacity, tuning.mean.capacity, tuning.sums.capacity, rule, c.FLOOR * load.rate)
    floors = price, c.FLOOR * rate
    _fit_steps(steps.link, prices.link, mean_price.link, mean_square.link, squares.link, rule, floors)

    rule = Rule(rule.start, rule.stop, _delayed(c.CAPACITY_STEP * load.epsilon, core), rule.blend)
    floors = price, c.FLOOR * max(rate, tuning.burst[1] / (tuning.burst[0] + 1e-300))
    _fit_steps(
        steps.capacity, prices.capacity, mean_price.capacity, mean_square.capacity, squares.capacity, rule, floors
    )
    for h in range(rule.start, rule.stop):
        core.boxes.capacity[h] *= work.active[h]


@kernel
def _tune_power(tuning: Tuning, core: Algorithm1, problem: Problem, i: int, load: Load, its_turn: bool) -> None:
    """Write node i's box on p, and its step for mu."""
    mean_price, mean_square, squares, steps, prices = (
        tuning.mean_price,
        tuning.mean_square,
        tuning.squares,
        core.steps,
        core.prices,
    )
    power, guess = guess_power(problem, i, load.worth), guess_power_price(problem, i, load.worth)
    budget = problem.objective.power_max[i]
    if mean_price.power[i] == 0:
        prices.power[i] = mean_price.power[i] = guess
    # Without this limit, a falling mu would keep its long step and overshoot.
    mean_price.power[i] = min(mean_price.power[i], 2 * prices.power[i] + c.FLOOR * guess)
    node = Rule(i, i + 1, _delayed(min(load.epsilon, c.LONGEST_POWER_STEP), core), _blend(load.epsilon, its_turn))
    _fit_boxes(core.boxes.power, tuning.mean.power, tuning.sums.power, node, power)
    # A step that changes forgives some energy, so mu alone does not keep a budget.
    allowed = min(max(1.5 * budget - tuning.debt[i] / (2 * c.ENERGY_GRACE), 0.0), budget)
    core.boxes.power[i] = min(core.boxes.power[i], allowed)
    _fit_steps(
        steps.power, prices.power, mean_price.power, mean_square.power, squares.power, node, (c.FLOOR * guess, power)
    )
    mean_price.power[i] = max(mean_price.power[i], c.LEAST_POWER_PRICE * guess)


@kernel
def _relative_step(age: int) -> float:
    return max(c.LAST_STEP, min(c.FIRST_STEP, c.STEP_DECAY / (age + 1)))


@kernel
def _delayed(epsilon: float, core: Algorithm1) -> float:
    """lambda and mu act a window late, and would overshoot if they moved far in that time."""
    return float(min(epsilon, c.LONGEST_WINDOW_STEP / core.window[0]))


@kernel
def _blend(epsilon: float, its_turn: bool) -> float:
    return min(c.FASTEST_FORGETTING, c.FORGETTING * epsilon * c.PERIOD) if its_turn else 0.0


@kernel
def _fit_steps(
    step: Floats,
    price: Floats,
    mean_price: Floats,
    mean_square: Floats,
    squares: Floats,
    rule: Rule,
    floors: tuple[float, float],
) -> None:
    """Update the two means over the rule's range, and write the steps that follow from them."""
    least_price, least_subgradient = floors
    for n in range(unsigned(rule.start), unsigned(rule.stop)):
        mean_price[n] = _towards(mean_price[n], price[n], rule.blend)
        latest = min(squares[n] / c.PERIOD, c.OUTLIER * (mean_square[n] + least_subgradient * least_subgradient))
        mean_square[n], squares[n] = _towards(mean_square[n], latest, rule.blend), 0.0 if rule.blend else squares[n]
        step[n] = (
            rule.epsilon
            * (mean_price[n] + least_price)
            / math.sqrt(mean_square[n] + least_subgradient * least_subgradient)
        )


@kernel
def _fit_boxes(box: Floats, mean: Floats, sums: Floats, rule: Rule, least: float) -> None:
    """Update the mean over the rule's range, and write the boxes that follow from it."""
    for n in range(unsigned(rule.start), unsigned(rule.stop)):
        mean[n], sums[n] = _towards(mean[n], sums[n] / c.PERIOD, rule.blend), 0.0 if rule.blend else sums[n]
        box[n] = c.HEADROOM * mean[n] + least


@kernel
def _towards(mean: float, latest: float, blend: float) -> float:
    """The mean of something idle stops at zero: subnormal numbers are slow."""
    mean += blend * (latest - mean)
    return mean if mean > 1e-250 else 0.0


@kernel
def _add(total: Floats, term: Floats) -> None:
    for n in range(len(total)):
        total[n] += term[n]


@kernel
def _add_squares(total: Floats, term: Floats) -> None:
    for n in range(len(total)):
        total[n] += term[n] * term[n]
