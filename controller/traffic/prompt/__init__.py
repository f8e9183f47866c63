"""Prompt delivery of offered data: one mechanism, in which waiting has a price, that every built-in policy shares.

A policy solves (14), which has no delay in it. Here each unit of a session's data also costs h in each slot that it
waits. That *holding price* is the multiplier of the bound that `delay_max` puts on the backlog, by Little's law.

- `prices` sets h for each session, and the prices of power and of air time.
- `cost_to_go` finds what it costs, in power, air time and waiting, to bring data from each node to each sink.
- `link` chooses one sender's receivers, power and rate, for the data that it really holds.
- `forwarding` takes the transmissions that are worth more than those of the policy that they displace.
"""
