"""The lengths of a simulation's steps, and whether it is getting anywhere."""

from math import floor, log

import numpy as np

from ctrlmor.linalg.arrays import TINY

# The shortest step, in blurs. It is taken whatever its error, which is how a jump is passed.
SHORTEST = 8
# The estimated error of a step goes with this power of its length.
ORDER = 7
# The recent length fades by this factor in each step.
FADING = 0.9
# An estimated error may be only noise, which does not grow with the step. So after this many steps of one length a
# longer one is tried anyway, and twice as many are waited for each time that fails.
PATIENCE = 4


class Lengths:
    """They come from a ladder with rungs `ratio` apart, so that a sparse model's factors are used again.

    Attributes
    ----------
    h
        The next length.
    recent
        The longest of late.
    trouble
        The end of the last step that failed. Until there, steps do not grow.
    """

    def __init__(self, unit: float, ratio: float, longest: float, blur: float) -> None:
        self.unit, self.ratio, self.longest, self.blur, self.shortest = unit, ratio, longest, blur, SHORTEST * blur
        self.h = self.recent = self._rung(unit)
        self.trouble, self._used = 0.0, dict[int, float]()
        self._calm, self._patience, self._is_probe = 0, PATIENCE, False

    @property
    def is_shortest(self) -> bool:
        return self.h <= self.shortest

    def _rung(self, h: float) -> float:
        steps = floor(log(max(min(h, self.longest), self.shortest) / self.unit, self.ratio) + 1e-6)
        return max(self.unit * self.ratio**steps, self.shortest)

    def towards(self, gap: float) -> tuple[float, bool]:
        """The length to try, and whether it closes the gap. Lengths that differ only by rounding are one."""
        lands = 1.01 * self.h + self.shortest >= gap
        h = gap if lands else self.h
        return self._used.setdefault(round(4 * h / self.blur), h), lands

    def failed(self, t: float, h: float, error: float) -> None:
        shrink = max(0.9 * error ** (-1 / ORDER), 0.25) if error < np.inf else 0.25
        self.h, self.trouble = self._rung(min(shrink * h, self.h / self.ratio)), t + h
        self._calm, self._patience, self._is_probe = 0, self._patience * (2 if self._is_probe else 1), False

    def passed(self, end: float, h: float, error: float) -> None:
        self.recent = max(h, FADING * self.recent)
        if h < 0.99 * self.h or end < self.trouble - self.blur:
            return
        self._calm, self._patience = self._calm + 1, PATIENCE if self._is_probe else self._patience
        longer = self._rung(h * min(0.8 * (error + TINY) ** (-1 / ORDER), 16))
        self._is_probe = longer <= self.h and self._calm >= self._patience
        if longer > self.h or self._is_probe:
            self.h, self._calm = self._rung(self.ratio * self.h) if self._is_probe else longer, 0


class Headway:
    """It notices when so many `tries` have covered `too_little` time."""

    def __init__(self, tries: int, too_little: float) -> None:
        self.tries, self.too_little, self._since = tries, too_little, (0, 0.0)

    def is_lacking(self, tries: int, t: float) -> bool:
        if tries < self._since[0] + self.tries:
            return False
        covered, self._since = t - self._since[1], (tries, t)
        return covered < self.too_little
