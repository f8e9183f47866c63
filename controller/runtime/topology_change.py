"""A topology change in two parts: a long one that reads no state, and a short one between two slots."""

from collections.abc import Sequence

import numpy as np

from fadecast.controller.basics.arrays import Pair
from fadecast.controller.estimation.calibration import start_calibration
from fadecast.controller.estimation.in_flight import follow_change
from fadecast.controller.network.carry import Carrier
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.background import PolicyWithJobs
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.own.own import User
from fadecast.controller.runtime.link_index import Located
from fadecast.controller.runtime.slot_state import SlotState


class PreparedChange:
    """The slot state that is to follow `base`, for a source that lists `links`.

    It depends on nothing that slots alter, so it is the same whenever it is made, and any thread may make it.
    """

    def __init__(
        self, base: SlotState, scenario: Scenario, options: Options, links: Sequence[Pair], user: User | None
    ) -> None:
        self.base, self._links = base, links
        self.slot_state = slot_state = SlotState(scenario, options, (*base.link_index.interferers, *links), user)
        self._located = slot_state.link_index.locate(links)
        carrier, before = Carrier(base.network, slot_state.network), base.tables
        self._carrying = [
            step
            for name, tables in slot_state.tables.items()
            if type(tables) is type(before.get(name))
            for step in carrier.steps(before[name], tables)
        ]
        self._changed = not _pose_same_problem(base, slot_state)

    def rehearse(self) -> None:
        """Do the first-time work of `take_over` and of the slot after it: compiling and paging in.

        Slots may go on meanwhile, since all that this copies is copied again.
        """
        self.slot_state.compile()
        self._carry()

    def fits(self, base: SlotState, links: Sequence[Pair]) -> bool:
        """Whether one that is made now, for these, would be the same."""
        if base is not self.base or links is self._links:
            return base is self.base
        link_index = self.slot_state.link_index
        return not link_index.lacks_rows(links) and not set(link_index.interferers).difference(
            base.link_index.interferers, links
        )

    def take_over(self, links: Sequence[Pair]) -> Located:
        """Copy over whatever of the base's state still has a meaning. Returns where the rows are in `links`."""
        old, new = self.base, self.slot_state
        self._carry()
        if new.feedback:
            start_calibration(new.feedback.calibration)
            follow_change(new.feedback.in_flight, old.network, new.network)
        else:
            new.queues.in_flight[:] = 0
        if self._changed:
            new.minimums.waived[:] = new.minimums.short_windows[:] = new.minimums.retry_after[:] = 0
        if isinstance(new.policy, PolicyWithJobs) and isinstance(old.policy, type(new.policy)):
            new.policy.follow(old.policy, self._changed)
        new.policy.configure(self._changed)
        return self._located if links is self._links else new.link_index.locate(links)

    def _carry(self) -> None:
        for step in self._carrying:
            step()


def _pose_same_problem(one: SlotState, other: SlotState) -> bool:
    """However the two scenarios were written down or arrived at."""
    here, there = one.network, other.network
    arrays = ([*network.graph, *network.objective, network.noise] for network in (here, there))
    return (
        here.nodes == there.nodes and here.scenario.radio == there.scenario.radio and all(map(np.array_equal, *arrays))
    )
