"""A hard limit on each node's energy in any long window. The policies' prices keep a budget only on average.

The window is kept in blocks, and one block more than it needs, so the limit holds wherever a window begins.
"""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import Schedule, spent
from fadecast.controller.network.tables import kept
from fadecast.controller.physical.preemption import remove_row
from fadecast.controller.policies.policy import Accounts

WINDOW, _BLOCK = 4000, 40
"""Slots."""
_BLOCKS = WINDOW // _BLOCK + 1
TOLERANCE = 1.019
"""The share of its budget that a node may spend in a window."""


class Budgets(NamedTuple):
    """Energy is in slots of the node's budget, so a new budget applies from its own slot on."""

    by_block: Annotated[Floats, kept("nodes", _BLOCKS)]
    total: Annotated[Floats, kept("nodes")]  # of those


@kernel
def set_allowances(state: Budgets, budget: Floats, seq: int, allowance: Floats) -> None:
    """Write the energy that each node may spend in this slot."""
    for i in range(len(budget)):
        if seq % _BLOCK == 0:
            state.by_block[i, seq // _BLOCK % _BLOCKS] = state.total[i] = 0.0
            for energy in state.by_block[i]:
                state.total[i] += energy
        allowance[i] = max(TOLERANCE * WINDOW - state.total[i], 0.0) * budget[i]


@kernel
def enforce(schedule: Schedule, accounts: Accounts, allowance: Floats) -> None:
    """Drop the transmissions that pass their sender's `allowance`, and take the others out of it.

    The policy is still charged for the energy that it asked for, so that its price of power rises.
    """
    for n in range(schedule.size[0] - 1, -1, -1):
        energy, i = spent(schedule, n), schedule.sender[n]
        if energy <= allowance[i]:
            allowance[i] -= energy
            continue
        if len(accounts.goodput):
            accounts.goodput[schedule.hyperarc[n]] -= schedule.goodput[n]
        remove_row(schedule, n)


@kernel
def note_energy(state: Budgets, budget: Floats, seq: int, i: int, energy: float) -> None:
    share = min(energy / max(budget[i], 1e-100), WINDOW)
    state.by_block[i, seq // _BLOCK % _BLOCKS] += share
    state.total[i] += share
