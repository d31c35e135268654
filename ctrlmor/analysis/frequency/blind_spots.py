"""Where the difference of two responses is only rounding error: next to the poles on the axis that they share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import Model

# Rounding splits a double integrator by about 1e-8 of the fastest pole, and moves a single one by about 1e-15.
DOUBLE_DRIFT, SINGLE_DRIFT = 1e-7, 1e-13
# An undamped resonance is kept at this relative distance.
CLEARANCE = 1e-3
# At the edge of a blind spot, this share of the gain is put down to the rounding of the pole.
SHARE = 1e-7
# Cutting through a lightly damped pair leaves a real pole more than this many times slower than the system's own.
FAR_BELOW = 10
# The most integrators in a row that are recognised once rounding has scattered them.
LONGEST_CHAIN = 6


def _origin_cluster(poles: Array, scale: float) -> Array:
    """Those that could be poles at the origin. Rounding scatters k of them by its k-th root, but keeps their sum."""
    poles = poles[np.argsort(abs(poles))]
    count = int(np.sum(abs(poles) <= 10 * DOUBLE_DRIFT * scale))
    for k in range(max(count + 1, 3), min(len(poles), LONGEST_CHAIN) + 1):
        scattered = abs(poles[k - 1]) <= 10 * DOUBLE_DRIFT ** (2 / k) * scale
        # A slow undamped pair has a sum of zero too, but not its squares.
        if scattered and all(abs((poles[:k] ** power).sum()) <= 1e-3 * abs(poles[k - 1]) ** power for power in (1, 2)):
            count = k
    return poles[:count]


class BlindSpots(NamedTuple):
    """Nothing is seen below `floor`, or next to the `undamped` frequencies. `slowest` is the next pole up."""

    floor: float
    slowest: float
    undamped: Array

    @classmethod
    def of(cls, system: Model, rom: Model | None = None) -> "BlindSpots":
        """From the poles of `rom` if it has any, which are the better known."""
        rom = rom if rom and rom.unstable_poles.size else None
        small = rom or system
        poles = small.unstable_poles
        if poles.size == 0:
            return cls(0.0, 0.0, np.zeros(0))
        own, theirs = abs(small.features), abs(system.features)
        cluster = _origin_cluster(small.features, float(max(own.max(), np.median(theirs) if theirs.size else 0)))
        # A large system's features leave out the origin, so whatever is near the slowest of them is a true pole.
        true_poles = theirs.min() / 3 if system.large else np.inf
        at_origin = abs(poles) <= abs(cluster[abs(cluster) < true_poles]).max(initial=-1)
        radius = 30 * abs(poles[at_origin]).max(initial=0)
        # Half of a split pair may pass for stable.
        repeated = at_origin.sum() > 1 or (rom is not None and np.sum(own <= radius) > 1)
        drift = min((DOUBLE_DRIFT if repeated else SINGLE_DRIFT) * theirs.max(initial=0), true_poles)
        if theirs.any() and (repeated if system.large else np.sum(theirs == 0) == at_origin.sum() > 0):
            # The system's slowest true pole is known, and so far below it only its integrators' rounding shows.
            own = own[own > theirs[theirs > 0].min() / FAR_BELOW]
        others = np.append(own[own > (radius if rom else max(radius, drift))], theirs[theirs > max(radius, drift)])
        slowest = float(others.min()) if others.size else 1.0
        floor = slowest / (10 if repeated else 300) if at_origin.any() else 0.0
        on_axis = ~at_origin & (abs(poles.real) < 1e-3 * CLEARANCE * poles.imag)
        return cls(floor, slowest, poles.imag[on_axis])

    def _nearness(self, frequencies: Array) -> Array:
        """1 at the edge of a blind spot, and more inside."""
        distances = abs(frequencies[:, None] / self.undamped - 1).min(axis=1, initial=np.inf)
        return np.maximum(self.floor / (frequencies + 1e-150), CLEARANCE / (distances + 1e-150))

    def discounted(self, errors: Array, frequencies: Array, sizes: Callable[[], Array]) -> Array:
        """The errors less what rounding of the poles explains. `sizes` gives the system's own gains there."""
        if not (self.floor or self.undamped.size):
            return errors
        nearness = self._nearness(frequencies)
        with np.errstate(invalid="ignore"):
            return np.where(nearness > 1 + 1e-9, 0, np.fmax(errors - SHARE * np.minimum(nearness, 1) ** 2 * sizes(), 0))
