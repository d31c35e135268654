"""The internal form of a system that is known only by a formula."""

from collections.abc import Callable
from dataclasses import dataclass

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import Timed


@dataclass(frozen=True, eq=False)
class Function(Timed):
    """`response` and `impulse` take arrays and return shape (points, outputs, inputs).

    `total_delay` is a hint, from the blocks of a diagram, at what a grid must resolve.
    """

    response: Callable[[Array], Array]
    shape: tuple[int, int]
    dt: float | bool | None = 0
    impulse: Callable[[Array], Array] | None = None
    total_delay: float = 0.0
    n: None = None
    large: bool = False
