"""What a policy of one's own may ask of the controller. docs/own-policy.md shows it at work."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError

if TYPE_CHECKING:
    from fadecast.controller.policies.own.services import Services

Hyperarc = tuple[str, tuple[str, ...]]


class BasePolicy:
    """An optional base for a class `Policy`, which gives it the controller's queues and scheduler.

    `backlog`, `waiting`, `hyperarcs` and `schedule` work from the first slot on, and raise InputError before it.

    Args:
        scenario: A map with the keys of a scenario file, and plain numbers.

    Attributes:
        scenario: The present topology. The controller keeps it up to date.
        seq: The count of slots before this one, by which reports name it.
        age: With `feedback`, how many slots old this slot's gains are.
    """

    seq: int = 0
    age: int = 0
    _fadecast_services: "Services | None" = None

    def __init__(self, scenario: dict[str, Any]) -> None:
        self.scenario = scenario

    def decide(self, links: Sequence[Pair], gains: Floats) -> Mapping[str, Any]:
        """Override this to decide one slot.

        Args:
            links: The scenario's directed links as (from, to).
            gains: A copy of their measured linear gains, shaped (links, tones).

        Returns:
            `admit`, `transmissions` and `send`, as in a line of a decisions file.
        """
        raise NotImplementedError("Policy needs a method decide(self, links, gains)")

    def on_topology(self, scenario: dict[str, Any]) -> None:
        """Called before the first slot on a changed topology."""

    def on_reports(self, reports: list[dict[str, Any]]) -> None:
        """Called before a slot that came with reports, each a map of `seq`, `from`, `to` and `ok`."""

    def backlog(self) -> dict[str, dict[str, dict[str, float]]]:
        """The data that each node holds for each sink, as {session: {sink: {node: amount}}}.

        A sink that is cut off is left out. What a node sends moves to the receiver that holds least, if that is less
        than its own. With `feedback`, it moves once it is reported.
        """
        return self.__services().backlog()

    def waiting(self) -> dict[str, float]:
        """What each session has been offered and not yet admitted. It is infinite without `offered`."""
        return self.__services().waiting()

    def hyperarcs(self, most_receivers: int) -> list[Hyperarc]:
        """Each (sender, receivers) that the scenario allows, with up to this many receivers."""
        return self.__services().hyperarcs(most_receivers)

    def schedule(self, weights: Mapping[Hyperarc, float], power_prices: Mapping[str, float]) -> list[dict[str, Any]]:
        """The transmissions that maximise the sum of weight * rate - power price * power in this slot.

        They keep all the rules of the radio. With `feedback`, their rates have a margin, which the reports tune.

        Args:
            weights: By (sender, receivers). A hyperarc that has none above 0, or is past `max_receivers`, is not used.
            power_prices: By node. Power is free for a node that is left out, and one that has gone is ignored.

        Returns:
            A decision's `transmissions`. Each `to` is in the order of its key in `weights`.

        Raises:
            InputError: A link is unknown, a weight or price is not a finite number, or one sender's hyperarcs
                have more than 62 receivers between them.
        """
        return self.__services().schedule(weights, power_prices)

    def __services(self) -> "Services":
        if self._fadecast_services is None:
            raise InputError("the queues and the scheduler are there once the controller calls decide, not before")
        return self._fadecast_services
