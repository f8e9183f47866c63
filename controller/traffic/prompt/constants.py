"""The tuning of prompt delivery. No value depends on the scenario's units."""

AIM = 0.8
"""The share of `delay_max` that the mean delay is brought to."""
CHEAP = 0.004
"""With no `delay_max`: what all waiting may cost, as a share of rate * U'(rate). The power for haste costs as much."""
USUAL_LIMIT, USUAL_LIMIT_FADES = 200.0, 4.0
"""With no `delay_max`, the delay still stays under this many slots, plus this many times the length of a fade."""
MOST_PAID = 4.0
"""What a session may pay for power and air time to meet its limit, as a multiple of rate * U'(rate)."""

LEAST_PATIENCE, MOST_PATIENCE = 0.02, 4.0
"""In slots, and as a multiple of the limit."""
FIRST_PATIENCE = 0.5
"""As a share of the limit for one hop."""
FIRST_GAIN, LAST_GAIN = 1.0, 0.15
"""The change in ln(patience) for each independent sample of the delay, at a relative error of 1."""
MOST_ERROR = 4.0
"""Of the delay, relative to its aim."""

MEMORY = 2000
"""Slots in the means of rates, powers and payments."""
PACKET_MEMORY = 20
"""Offers in the mean size of a packet."""
LAST_PART = 0.5
"""The extra worth of emptying a queue, in packets."""
ROUNDING = 1e-9
"""An amount below this share of a packet is none."""

LEAST_PRICE = 1e-7
"""Of a unit of data, as a share of U'(rate), and likewise of a node's budget. It breaks ties where power is free."""
BUDGET_SLOTS = 50.0
"""How far a node may run ahead of its budget, in slots of that budget."""
BUDGET_SHARE, BUDGET_GAIN = 0.85, 0.005
"""The price of a budget rises while more than this share of it is spent. Its logarithm moves this much in a slot."""
FIRST_BUDGET_PRICE, MOST_BUDGET_PRICE = 1e-3, 10.0
"""Of a node's whole budget, as multiples of the sum of rate * U'(rate)."""

RUNGS = 6
"""The rates, each half of the one before, at which a link's cost is found."""
MARGIN = 1.5
"""With feedback, the margin that a link's cost assumes, in units of the spread."""
MEAN_SLOTS, MEAN_FADES = 50.0, 6.0
"""The memory of the mean cost to go: this many slots, plus this many times the length of a fade."""
RESURVEY = 16
"""Slots between two looks at the costs on the usual gains."""
MOST_LISTENERS = 3
"""With feedback, the receivers that a transmission may have besides those that it is meant for."""
