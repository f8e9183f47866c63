"""How the controller is to run, beyond what the scenario says."""

import math
from dataclasses import dataclass

from fadecast.controller import policies
from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError, suggestion

POLICIES = tuple(policies.POLICIES)
SELF_TUNING = ("algorithm1", "learned")
"""Those that come near the optimum. The others are baselines."""
POLICY_GROUP = "fadecast.policies"
"""Of the entry points that name a user's policy."""
SCHEDULERS = ("auto", "exact", "search")
LONGEST_WINDOW = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """`policy` may be a user's file or entry point. With `step`, Algorithm 1 runs as printed. `window` fixes its S."""

    policy: str = "algorithm1"
    step: float | None = None
    window: int | None = None
    scheduler: str = "auto"

    def __post_init__(self) -> None:
        if self.policy not in POLICIES and not names_file(self.policy):
            _check_installed(self.policy)
        if self.scheduler not in SCHEDULERS:
            raise InputError(f"scheduler is one of {', '.join(SCHEDULERS)}, not {self.scheduler!r}")
        if self.policy != "algorithm1" and (self.step is not None or self.window is not None):
            raise InputError(f"--step and --window belong to algorithm1; the {self.policy} policy has neither")
        if self.step is not None and not (math.isfinite(self.step) and 0 < self.step <= limits.LARGEST):
            raise InputError(f"--step is a positive number of at most {limits.LARGEST:g}, not {self.step}")
        if self.window is not None and not (isinstance(self.window, int) and 1 <= self.window <= LONGEST_WINDOW):
            raise InputError(f"--window is a whole number of slots from 1 to {LONGEST_WINDOW:,}, not {self.window}")


def names_file(policy: object) -> bool:
    return isinstance(policy, str) and policy.lower().endswith(".py")


def _check_installed(policy: object) -> None:
    from importlib.metadata import entry_points

    if policy not in (names := [*POLICIES, *sorted(entry_points(group=POLICY_GROUP).names)]):
        hint = suggestion(str(policy).lower(), names)
        raise InputError(f"policy is one of {', '.join(names)}, or a file FILE.py, not {policy!r}{hint}")
