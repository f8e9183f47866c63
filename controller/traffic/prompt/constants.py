"""The tuning of prompt delivery. No value depends on the scenario's units. `python -m tools.bench_prompt` judges it."""

# The delay that is aimed at.
AIM = 0.8
"""The share of `delay_max` that the mean delay is brought to."""
CHEAP, SHORT_DELAY = 0.004, 10.0
"""With no `delay_max`: what waiting may cost, as a share of rate * U'(rate), at a delay of this many slots or less.

The power for haste costs about as much. The share grows with the root of a longer delay, which is worth more to cut.
"""
USUAL_LIMIT, USUAL_LIMIT_FADES = 200.0, 4.0
"""With no `delay_max`, the delay still stays under this many slots, plus this many times the length of a fade."""
PAID_FOR_HASTE = 0.8
"""The most of all that a session pays that counts as the cost of its haste."""
MOST_PAID, MOST_PAID_IN_HASTE = 1.0, 3.0
"""What a session may pay for power and air time, in multiples of rate * U'(rate): with no `delay_max`, and with one."""

# The loop that sets the patience.
LEAST_PATIENCE, MOST_PATIENCE = 0.02, 10.0
"""In slots, and as a multiple of the aim."""
FIRST_PATIENCE, LONG_HOP = 0.3, 15.0
"""For an aim of d slots a hop, the first patience is FIRST_PATIENCE * d * (1 + d / LONG_HOP). With no limit, d is 1."""
FIRST_GAIN, LAST_GAIN = 1.0, 0.15
"""The change in ln(patience) for each independent sample of the delay, at a relative error of 1."""
MOST_ERROR = 4.0
"""Of the delay, relative to its aim."""
SAMPLE_DELAYS = 4.0
"""With no `delay_max`, this many times the delay stands for the aim in a sample's length, since means steer then."""
SILENT_GAPS, SILENT_SLOTS = 8.0, 200.0
"""After this many mean gaps between packets, plus this many slots, the next packet is treated like the first."""

# Means.
MEMORY, FIRST_MEMORY = 2000, 100
"""Slots in the means of rates, powers and payments: at last, and at the start."""
PACKET_MEMORY = 20
"""Offers in the mean size of a packet."""
AIR_MEMORY = 50
"""Slots in the price of air time."""
ROUTE_MEMORY, ROUTE_MEMORY_FADES = 50.0, 30.0
"""The memory of the mean cost to go: this many slots, plus this many times the length of a fade."""
RESURVEY = 16
"""Slots between two looks at the costs on the usual gains."""

# The price of power.
LEAST_PRICE = 1e-7
"""Of a unit of data, as a share of U'(rate), and likewise of a node's budget. It breaks ties where power is free."""
COMMON_POWER = 0.2
"""The share of a node's price that follows the busy nodes' mean power, and not its own."""
BUDGET_SLOTS = 50.0
"""How far a node may run ahead of its budget, in slots of that budget."""
BUDGET_SHARE, BUDGET_GAIN = 0.85, 0.005
"""The price of a budget rises while more than this share of it is spent. Its logarithm moves this much in a slot."""
SATURATED = 0.95
"""The share of its budget from which a node has no more to give."""
FIRST_BUDGET_PRICE, MOST_BUDGET_PRICE = 1e-3, 10.0
"""Of a node's whole budget, as multiples of the sum of rate * U'(rate)."""
LEAST_BUDGET_LEFT = 0.02
"""The share of a budget that the policy keeps, whatever prompt data takes."""

# The cost to go.
RUNGS = 6
"""The rates, each half of the one before, at which a link's cost is found."""
MARGIN = 1.5
"""With feedback, the margin that a link's cost assumes, in units of the spread."""
BATCH_SHARE = 0.2
"""A transmission is expected to carry one packet, and this share of what arrives within the patience."""
FIRST_COST = 0.5
"""The first guess at the cost of a hop is the patience, but at most this share of the aim for one hop."""
FADE_WAIT = 0.1
"""The share of a fade's length that a node expects to wait, to get an average one in its place."""
LOOKAHEAD = 4.0
"""When a receiver is expected to pass data on, in multiples of the latency of a hop."""
QUEUE_SLOTS, QUEUE_PATIENCE = 0.07, 0.14
"""A queue raises its node by this many slots for each batch, and by this share of the patience for each usual queue."""
USUAL_QUEUE = 0.35
"""It is one packet, and this share of what arrives within the patience."""

# What a sender would give to be rid of its data, above its own height. All are in slots.
HASTE, AGE_SHARE = 0.1, 0.05
"""In any case, and for each slot that the data has waited at the node."""
GOOD_FADE_SHARE, MOST_FOR_GOOD_FADE = 0.5, 0.4
"""The share of what it saves by sending now, up to a multiple of the patience."""
OVERDUE = 4.0
"""At this multiple of the aim for one hop, data is worth one more usual hop. That grows with the cube of its age."""

# One transmission.
LAST_PART = 0.1
"""The extra worth of emptying a queue, in packets."""
ROUNDING = 1e-9
"""An amount below this share of a packet is none."""
MOST_LISTENERS = 3
"""With feedback, the receivers that a transmission may have besides those that it is meant for."""
