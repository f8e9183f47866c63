"""Running the controller over a stream of gains, and summing up what it achieved."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fadecast.adapters.experiment.conditions import Arrivals, Conditions
from fadecast.adapters.experiment.radios import Radios
from fadecast.adapters.experiment.replay import Messages, Replay
from fadecast.adapters.experiment.tally import Summary, Tally
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.status import traffic

__all__ = ["Conditions", "Summary", "Tally", "simulate"]


def simulate(
    engine: Engine,
    links: Sequence[Pair],
    blocks: Iterable[Floats],
    first: int = 0,
    watch: Callable[[Decisions], object] | None = None,
    conditions: Conditions | None = None,
    seed: int = 0,
    messages: Messages | None = None,
) -> Summary:
    """Decide every slot of `blocks`, each (slots, links, tones), and average from slot `first` to the end.

    With feedback, the blocks are the true gains. `seed` is that of the measurements' errors and of the bursts.
    A recording's `messages` take the place of the gains, the radios and the arrivals.
    """
    conditions, scenario = conditions or Conditions(), engine.scenario.model_copy(update={"events": engine.pending})
    conditions.check(scenario)
    tally, links, arrivals, done = Tally(first), tuple(links), Arrivals(conditions, scenario, seed), 0
    radios = Radios(engine, links, conditions.age, conditions.error_db, seed) if scenario.radio.feedback else None
    replay, offered_before = Replay(engine, messages) if messages else None, {}
    for whole in blocks:
        for block in np.split(whole, [first - done]) if done < first < done + len(whole) else [whole]:
            if done == first:
                offered_before = traffic(engine.slot_state)["offered"]
            offered, done = arrivals.next(len(block)), done + len(block)
            if replay:
                pieces = replay.run(len(block))
            else:
                pieces = radios.run(block, offered) if radios else engine.run(links, block, offered)
            for decisions in pieces:
                tally.add(decisions)
                if watch:
                    watch(decisions)
    return tally.summary(engine, offered_before)
