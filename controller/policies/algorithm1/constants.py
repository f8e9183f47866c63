"""Every constant of the self-tuning Algorithm 1. Those without a unit are pure numbers."""

PERIOD = 16
"""Slots between retunings of one node. The nodes take turns, so every slot does the same work."""
MOST_OUT_OF_TURN = 12
"""Nodes in a slot. After a topology change all are due, and renewing them at once would hold up the next slot."""

# The relative step: the share of its own size by which a typical slot moves a multiplier.
FIRST_STEP, LAST_STEP = 0.2, 0.005
STEP_DECAY = 15.0
"""Slots. The relative step is this over the session's age, between the two above."""
AGE_AFTER_CHANGE = 400
"""Slots."""
HURRIED_AGE = 1000
"""Slots: the youngest that `delay_max` keeps a session."""
CAPACITY_STEP = 3.0
"""lambda's, over the others'. It alone must follow which hyperarcs are good just now."""
LONGEST_POWER_STEP = 0.02
"""mu must not run down to zero within one period: its node would send at the mask, and throw it far too high."""
LONGEST_WINDOW_STEP = 0.25
"""For lambda and mu in a whole window. They act a window late, and would overshoot."""

# The running means.
FORGETTING = 0.12
"""How fast they move, over the relative step. A step that answers to its own subgradient is biased."""
FASTEST_FORGETTING = 0.5
"""The most that they move in one period."""
OUTLIER = 100.0
"""A square counts as at most this many times its mean, so that one glitch does not freeze a multiplier."""
BURST_FORGETTING = 0.01
"""For each transmission, in the mean size of one."""

# Boxes and floors. A floor lets what is idle start to move.
HEADROOM = 2.5
"""A box, over its variable's mean."""
FLOOR = 0.1
"""A share of a session's rate or price, or of a typical transmission."""
STARVED_FLOOR = 0.05
"""A session's boxes are also at least this share of the sessions' mean rate, or its own whole rate if that is less."""
LEAST_FLOW_SUBGRADIENT = 0.3
"""The floor under nu's subgradient, as a share of the session's rate."""
LEAST_POWER_PRICE = 1e-9
"""The floor under the mean of mu, as a share of its first guess."""
ENERGY_GRACE = 100
"""Slots of its budget that a node may owe. Past that its p is boxed in, down to nothing at thrice as many."""
MOST_DEBT = 400
"""Likewise. A larger debt would keep the node silent for long, and `runtime.budgets` holds the limit anyway."""
PEAK_POWER = 400.0
"""The most on one tone, in slots of the largest budget, over the root of the number of tones."""

# The working set.
RENEWAL = 0.02
"""The relative step below which a node renews its working set in only that share of its turns."""
NEAR_BUDGET, CROWDED = 0.7, 0.6
"""Shares of a node's budget and of its places."""
RENEWALS_A_TRANSMISSION = 0.03
"""Past both, it renews at most this often for each transmission that the sessions need."""
LONGEST_IDLE = 40
"""Renewals off the air, after which an active hyperarc is a candidate again."""
FIRST_SEARCHES = 8
"""For candidates, at a node that has none yet. Later there is one in each turn."""
FIRST_CREDIT = 1e-3
"""Slots of its rate that a session may send on a hyperarc that has no z yet."""
CANDIDATE_SHARE = 0.25
"""Of a node's places. Below it, active hyperarcs make room."""

# Noticing that the means are stale.
RECENT = 0.12
"""How far a recent mean moves in a period."""
DRIFT = 1.3
"""A session's recent rate over its mean, or the inverse, past which its age halves."""
RESTART = 4.0
"""The same for the rate of a typical link, past which the policy starts afresh."""

# Admission. Steps that adapt let about 1% more in than the radio carries.
BACKLOG_A_NODE, FEWEST_NODES = 80, 12
"""Slots of a session's rate that may wait for each node, and the size that a smaller network counts as."""
HOLD_BACK, MOST_HELD_BACK = 0.02, 0.05
"""Shares of the rate: for each such backlog, and in all."""
LONG_BACKLOG, LEAST_OUTFLOW = 2.5, 0.2
"""Past this many such backlogs, at the rate that really leaves, the source admits less than that rate.

For this limit the rate counts as at least that share of the usual one, so that empty queues can fill.
"""
OUTFLOW_MEMORY, OUTFLOW_FADES = 500, 5
"""The slots in the mean of that rate. This memory and that limit both grow by this many times the length of a fade."""
HELD_BACK_FOR_DELAY = 0.15
"""The most that is held back for the sake of `delay_max`."""
