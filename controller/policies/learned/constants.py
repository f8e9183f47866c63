"""Every constant of the learned policy. Those without a unit are pure numbers; `scales.py` defines a burst."""

# Sample replay.
MOST_SAMPLES, FEWEST_SAMPLES = 1024, 16
MOST_GAINS = 1 << 18
"""In the buffer. Few enough that saving or carrying them does not hold up a slot."""
MOST_STEPS = 16
"""Replays in a slot. With feedback each is dearer, so there are half as many."""
SETTLED = 2000
"""Slots, after which half of those will do."""
WORK = 40_000
"""Table entries for a slot's replays. Work is counted, not timed, so runs repeat exactly."""
WORK_AN_ARC, WORK_A_NODE = 8, 40
"""What an arc and a node count as, beside an entry for each of the arc's tones and commodities."""
LEAST_SPREAD = 1e-3
"""Of a remembered estimate, in ln(gain)."""
STALE_AFTER = 16
"""Silent slots, after which a link's past no longer speaks for it."""
OUTLIER = 100.0
"""A gain is kept as at most this many times its link's usual one, so that a glitch teaches little."""

# Learning the prices.
FIRST_STEP, LAST_STEP = 0.085, 0.015
"""The relative step size."""
STEP_DECAY = 100
"""Replays. The step falls with the root of the replays so far, in this unit."""
POWER_STEP, STRETCH_STEP, LIFT_STEP = 0.3, 0.27, 0.14
"""Over the step of one node's nu."""
REPLAY_LEAST_FALL = 0.75
"""As LEAST_FALL, below."""
LONGEST_MEAN = 400
"""Slots. Until then, the mean covers about the last fifth of the learner's age."""
MEAN_ORDER, GUESS_WEIGHT = 4, 30
"""A young mean moves by MEAN_ORDER / age in a slot, and the first guess counts as GUESS_WEIGHT replays."""
AGE_AFTER_CHANGE = 60
"""Slots."""

# Limits on one step of the learner.
MOST_BURSTS = 10.0
"""An admission or a transmission moves nu as if it had at most this many bursts."""
MOST_STRETCH, PRICE_OVER_LIFT = 0.2, 5
"""A slot stretches a sink's prices by at most this share, and lifts them by at most the sink's price over this."""

# Floors, which let what is near zero start to move. Each is a scale over its floor.
PRICE_OVER_FLOOR, POWER_OVER_FLOOR, BURST_OVER_FLOOR = 20, 10, 40
"""Under a price, under a node's usual power and its price, and under a session's usual rate."""
GUESS_OVER_LEAST_PRICE = 10_000
"""Under mu."""
RATE_OVER_LEAST_SENT = 1000
"""Under the mean of what a session sends."""
LEAST_RATE = 1e-9
"""Bursts in a slot."""

# Queue feedback.
RELAY_TARGET, SOURCE_TARGET = 4.7, 2.8
"""Bursts, at a node that carries the whole flow: enough that a good fade seldom finds it empty."""
BACKLOG_A_NODE, FEWEST_NODES = 20, 12
"""Slots of a session's rate that may wait for each node, and the size that a smaller network counts as."""
LEAST_FACTOR, USEFUL_FACTOR = 0.08, 6.0
"""The range within which `delay_max` scales the targets. It grows by 1 for each slot that a fade lasts."""
LOSSY_FACTOR = 2.5
"""What scales them with feedback, since losses make a queue swing more."""
EXACT_SPREAD, LOSSY_SPREAD = 0.008, 0.035
"""The spreads of the gains' errors at which none and all of that applies."""
LIMIT_SHARE, FILLING_SHARE = 0.82, 0.08
"""The share of `delay_max` that the targets add up to, and that of all admitted data that they may hold."""
JUST_IN_TIME_TARGET, TOKEN_WEIGHT = 0.25, 0.2
"""For a source that admits just in time: the share of its target that is left, and what a token counts as backlog."""
FILLING = 750
"""Slots over which the queues fill, so that a short run does not leave much of its work in them."""
PROPORTIONAL, COMMON = 0.009, 0.003
"""The rise in nu for each burst too many: at one node, in its price scale, and in the network, in the sink's price."""
SLOW_BURST, MOST_STIFFNESS = 20.0, 10.0
"""Both rise for a session that takes more than this many slots to admit a burst, up to this factor."""
COMMON_LIFT = 0.1
"""The share of that which raises all nodes alike. The rest steepens every fall, which is what drains a long path."""
SIDE_PRICE, SIDE_FLOW = 0.05, 0.1
"""In the price scale, at a node with less than that share of the flow. Or data would seep into every corner."""
INTEGRAL, LEAK = 0.008, 0.002
"""For each burst admitted, and for each slot."""
WORK_OFF, HURRIED_WORK_OFF = 0.04, 0.5
"""The share of a session's rate that clears a backlog from an earlier channel: without `delay_max`, and with it."""
ENERGY_DEBT = 600
"""Slots of a node's usual power by which it may overspend before its mu has risen by a factor of e."""
MOST_DEBT = 30
"""In units of ENERGY_DEBT."""
DEEPEST_DIP = 0.5
"""The share of a learnt price by which an empty queue or unspent energy may lower it."""
NEAR_BUDGET = 0.7
"""The share of its budget from which a node gets no longer than that, however slow the fading."""
ENERGY_DEBT_CUBED = 12.0
"""A large debt counts for more, so that a budget holds even where the learnt mu is far too low."""

# The decision.
LEAST_FALL = 1.2
"""Over what one burst does to nu. The transmission would level out a smaller fall, so data would go to and fro."""
FULL_BID = 1.35
"""Bursts. A node with less to send bids less for the air, and an empty one not at all."""
SETTLING = 8
"""Slots over which a new sink's bids rise from nothing, since the first prices are only a guess."""
