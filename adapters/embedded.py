"""The controller inside another program, with no sockets."""

import copy
import logging
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, cast

from numpy.typing import ArrayLike

from fadecast.adapters.client.sender import (
    Age,
    Gains,
    LinkFrames,
    Links,
    Offered,
    Reports,
    checked_fields,
    checked_gains,
    checked_label,
)
from fadecast.adapters.client.slots import Slot
from fadecast.adapters.client.values import plain
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.model import ids
from fadecast.controller.policies.options import Options

if TYPE_CHECKING:
    from fadecast.controller.runtime.engine import Engine

log = logging.getLogger(__name__)


class Controller:
    """Gives the same decisions as the daemon, bit for bit. Making one compiles the slot loop, or loads it from a cache.

    `copy.deepcopy` and `pickle` give an independent twin, which makes the same decisions on the same input.

    Args:
        scenario: A path, a built-in name such as "paper8", or a map with the keys of a scenario file.
        policy: As `--policy` of `fadecast serve`: a name, or the path of a policy of your own.
        step: Run Algorithm 1 as printed, with this one step size.
        window: Fix Algorithm 1's averaging window, in slots.
        scheduler: "exact", "search", or "auto", which is exact where that is cheap.

    Raises:
        InputError: The scenario or an option is wrong. The message names the place and the cause.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str] | Mapping[str, Any],
        *,
        policy: str | os.PathLike[str] = "algorithm1",
        step: float | None = None,
        window: int | None = None,
        scheduler: str = "auto",
    ) -> None:
        # These bring in numba, which a program that only uses the clients should not wait for.
        from fadecast.controller.network.reading import load_scenario, parse_scenario
        from fadecast.controller.runtime.engine import Engine

        parsed = parse_scenario(plain(scenario)) if isinstance(scenario, Mapping) else load_scenario(scenario)
        name = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
        options = Options(policy=name, step=step, window=plain(window), scheduler=scheduler)
        self.__setstate__(Engine(parsed, options))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def __getstate__(self) -> "Engine":
        return self._engine

    def __setstate__(self, engine: "Engine") -> None:
        self._engine = engine
        self._engine.warm_up()
        self._links = LinkFrames()
        self._matched: tuple[Pair, ...] = ()
        self._matched_for: tuple[bytes, int] | None = None
        self._warned = False
        self._reader = self._engine.field_reader()
        self._engine.on_change, self._engine.on_queue = lambda _: self._follow_change(), self._follow_change

    @property
    def scenario(self) -> dict[str, Any]:
        """The present topology, with the keys of a scenario file."""
        return self._engine.scenario.as_map()

    def step(
        self,
        links: Links,
        gains: Gains,
        slot: int | None = None,
        *,
        age: Age = None,
        reports: Reports = None,
        offered: Offered = None,
    ) -> Slot:
        """Decide one slot. A warning is logged if the scenario has none of the links, or no use for a keyword.

        Args:
            links: Directed links as (from, to). The same tuple of tuples each time saves checking them again.
            gains: Their linear power gains, shaped (links, tones). With `unlisted = "unknown"`, None is a tone that
                was not measured, and both lists may be empty.
            slot: The slot's label. By default, labels count on from the last, or from 0.
            age: With `feedback`, how many slots old these gains are.
            reports: With `feedback`, what arrived of earlier slots, as for `Sender.send`.
            offered: For sessions with `offered = true`, the amount of new data at each source since the last slot.

        Returns:
            The slot's decisions.

        Raises:
            InputError: As from `Sender.send`, or the number of tones is not the scenario's. Nothing has changed.
                Or a policy of your own failed, and the slot has passed idle.
        """
        engine = self._engine
        if (wanted := (self._links.frame(links), engine.epoch)) != self._matched_for:
            self._matched, self._matched_for = ids.matched(self._links.pairs, self._nodes()), wanted
        label = None if slot is None else checked_label(slot)
        fields = checked_fields(self._reader, age, reports, offered)
        if self._reader.unknown:
            gains, _ = checked_gains(gains, len(self._matched))
            gains = gains if self._matched else gains.reshape(0, self._reader.tones)
        decided = Slot(**engine.step(self._matched, cast(ArrayLike, gains), label, fields).merged())
        if not self._warned and 0 < len(self._matched) == engine.unknown_links:
            self._warned = True
            log.warning("%s", ids.none_known(self._matched, self._nodes()))
        return decided

    def change(
        self,
        *,
        add: Mapping[str, Any] | None = None,
        remove: Mapping[str, Any] | None = None,
        at_slot: int | None = None,
    ) -> None:
        """Change the topology, whole or not at all.

        Args:
            add: Lists of `nodes`, `links` and `sessions`, with the keys of a scenario file. What exists is replaced.
            remove: Lists of `nodes` and `sessions` by id, and of `links` as pairs. This goes first.
            at_slot: Wait for the first slot with this label or a later one. By default it applies at once.

        Raises:
            InputError: The change is invalid. Nothing has changed.
        """
        from fadecast.controller.network.reading import parse_change

        change = plain({"add": add or {}, "remove": remove or {}, "at_slot": at_slot})
        self._engine.change(parse_change(change, self._engine.scenario.radio))

    def _follow_change(self) -> None:
        self._reader = self._engine.field_reader()

    def _nodes(self) -> list[str]:
        return [node.id for node in self._engine.scenario.nodes]
