"""What a solver of (14) gives back."""

from collections.abc import Callable
from typing import NamedTuple

from fadecast.controller.offline.bounds.problem.listing import Listing
from fadecast.controller.policies.algorithm1.algorithm1 import Variables

Watch = Callable[[float, float], object]
"""Called with the lower and the upper bound so far, after each piece of work."""


class Bracket(NamedTuple):
    """The optimum lies between the bounds, and the feasible `point` reaches the lower."""

    lower: float
    upper: float
    point: Variables
    hyperarcs: Listing  # those of its z and c
