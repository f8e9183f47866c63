"""Work that is too long for a slot, and whose result takes effect at a slot that no clock decides.

A *job* says before each piece of its work how many seconds to allow for it, by a formula in the piece's size. Its
result is due when the slots since its start add up to all those allowances. So the result and its slot are the same
wherever the job runs. If it runs beside the slots and keeps within its allowances, no slot waits for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, Self, TypeVar

Result = TypeVar("Result")
Allow = Callable[[float], None]
Job = Callable[[Allow], Result]
"""It can be pickled, and its result is not a float."""
Runner = Callable[[Job[Any]], Iterator[Any]]
"""Starts a job, in place of any earlier one. Yields each allowance and then the result."""


def run_here(job: Job[Result]) -> Iterator[float | Result]:
    """All at once, when the first allowance is asked for."""
    allowances: list[float] = []
    result = job(lambda seconds: allowances.append(float(seconds)))
    yield from allowances
    yield result


class Running(Generic[Result]):
    def __init__(self, runner: Runner, job: Job[Result], starting: float = 0.0) -> None:
        """`starting` is the seconds allowed until the job gives its first allowance."""
        self._items, self._allowed = runner(job), starting
        self._result: Result | None = None

    def result_after(self, seconds: float) -> Result | None:
        """None unless it is due, this long after the start. Waits if the job is behind."""
        while self._result is None and self._allowed < seconds:
            item = next(self._items)
            if isinstance(item, float):
                self._allowed += item
            else:
                self._result = item
        return self._result


class PolicyWithJobs(ABC):
    @abstractmethod
    def run_jobs_by(self, runner: Runner) -> None:
        """From now on. A job that was under way in a saved state catches up before this returns."""

    @abstractmethod
    def follow(self, before: Self, changed: bool) -> None:
        """Take over from the last topology's policy, after its arrays are carried over and before `configure`."""
