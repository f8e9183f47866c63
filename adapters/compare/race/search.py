"""The greatest rate that a scheme carries, and the settings with which it is greatest."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from fadecast.adapters.compare.race.course import Outcome

STEPS_A_DOUBLING = 16
LOWEST, HIGHEST = -5 * STEPS_A_DOUBLING, 6 * STEPS_A_DOUBLING
"""Steps from 1 Mbit/s: the rates that are tried run from 31 kbit/s to 64 Mbit/s."""
Settings = Mapping[str, Any]


def bit_rate(step: int) -> float:
    return 1e6 * 2 ** (step / STEPS_A_DOUBLING)


class Found(NamedTuple):
    """If no rate passes, `step` is LOWEST - 1 and `outcome` is that of the lowest."""

    step: int
    outcome: Outcome

    @property
    def bit_s(self) -> float:
        return bit_rate(self.step) if self.step >= LOWEST else 0.0


def greatest(run: Callable[[int], Outcome], passes: Callable[[Outcome], bool], guess: int, stride: int) -> Found:
    """A step that passes while the next one fails. It strides out from the guess, ever further, and then bisects."""
    run, good, bad, step = functools.cache(run), LOWEST - 1, HIGHEST + 1, guess
    while bad - good > 1:
        step = min(max(step, good + 1), bad - 1)
        good, bad = (step, bad) if passes(run(step)) else (good, step)
        step = good + stride if bad > HIGHEST else bad - stride if good < LOWEST else (good + bad) // 2
        stride *= 2
    return Found(good, run(max(good, LOWEST)))


def tuned(
    run: Callable[[Settings, int], Outcome],
    passes: Callable[[Outcome], bool],
    choices: Mapping[str, Sequence[Any]],
    guess: int,
) -> tuple[Settings, Found]:
    """Start with each setting's first choice, and try the others one setting at a time.

    A choice is kept if it passes one step above the best so far, so a worse one costs a single run.
    """
    best = {name: values[0] for name, values in choices.items()}
    found = greatest(functools.partial(run, best), passes, guess, STEPS_A_DOUBLING // 2)
    for name, values in choices.items():
        for value in values[1:]:
            attempt = functools.cache(functools.partial(run, settings := best | {name: value}))
            # With nothing to beat yet, start high: at low rates, one deep fade can stop the search.
            steps = [found.step + 1] if found.bit_s else [guess, LOWEST]
            start = next((step for step in steps if step <= HIGHEST and passes(attempt(step))), None)
            if start is not None:
                best, found = settings, greatest(attempt, passes, start, 2)
    return best, found
