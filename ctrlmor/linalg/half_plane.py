"""A search of the closed right half plane: shifts are added until every point of a fine grid is ruled out."""

from collections.abc import Iterator

import numpy as np

from ctrlmor.linalg.arnoldi import Arnoldi, arnoldi
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.runtime.errors import SingularShiftError

# The relative spacing of the grid on the imaginary axis. A run resolves about ten modes, so this suits 4,000 a decade.
SPACING = 2e-3
# Each ray of the grid is this many times further from the axis, and coarser, than the one before.
RAY_STEP = 3
# The spacing on the real axis, which is far from every stable eigenvalue.
COARSEST = 0.2
# A Ritz value this near to the axis, for its size, may be on it.
NEAR_AXIS = 1e-9
# Where lightly damped modes are countless the search must end: after shifts times states of this, about a minute.
MAX_WORK = 5_000_000
MIN_SHIFTS = 40
# A round's shifts are this factor apart, so that their runs seldom overlap.
ROUND_STEP = 10.0


def suspects(pencil: Pencil, low: float, high: float, real_only: bool) -> Iterator[Array]:
    """Round by round, approximate eigenvalues of sizes up to `high` that may not be stable, the likeliest first."""
    points = _grid(low / 3, high, real_only)
    shifts = np.geomspace(low / 3, high / 3, 2 + int(np.log10(high / low) / 2))
    budget = max(MIN_SHIFTS, MAX_WORK // pencil.n)
    with pencil.work.steps("unstable modes") as step:
        while shifts.size and budget > 0:
            runs = pencil.work.map(_run, pencil, shifts, pencil.heavy)
            yield np.concatenate([[s] if run is None else _doubtful(run, low, high) for s, run in zip(shifts, runs)])
            for run in runs:
                if run is not None:
                    points = points[~run.rules_out(points)]
            if np.iscomplexobj(shifts):
                # There may be hundreds of these factors, and none will serve again.
                pencil.release()
            budget -= len(shifts)
            step(f"{len(points)} points left")
            chosen = _spread(points)
            # Off the axis, a shift does not fall on an undamped mode.
            shifts, points = points[chosen] + SPACING * abs(points[chosen]) / 2, np.delete(points, chosen)


def _grid(low: float, high: float, real_only: bool) -> Array:
    """Rays through the first quadrant, each as fine as it is near to the imaginary axis."""

    def ray(spacing: float) -> Array:
        return np.exp(np.arange(np.log(low), np.log(high), min(spacing, COARSEST)))

    rays, angle = [ray(COARSEST) + 0j], SPACING
    if not real_only:
        rays.append(1j * ray(SPACING))
        while (angle := RAY_STEP * angle) < np.pi / 2:
            rays.append(1j * np.exp(-1j * angle) * ray(angle))
    return np.concatenate(rays)


def _spread(points: Array) -> Array:
    """The place of the middle point in each band of sizes."""
    order = np.argsort(abs(points))
    bands = np.floor(np.log(abs(points[order])) / np.log(ROUND_STEP))
    _, first, counts = np.unique(bands, return_index=True, return_counts=True)
    return order[first + counts // 2]


def _run(pencil: Pencil, s: complex) -> Arnoldi | None:
    """None at an eigenvalue."""
    try:
        return arnoldi(pencil, s)
    except SingularShiftError:
        return None


def _doubtful(run: Arnoldi, low: float, high: float) -> Array:
    """Ritz values that may be unstable and could slip through the grid; vaguer ones attract a shift of their own."""
    sizes = abs(run.poles) + abs(run.shift)
    beyond = run.poles.real > -NEAR_AXIS * sizes
    sharp = run.errors < SPACING * abs(run.poles)
    # Past the ends of the grid nothing else would look at them.
    off_grid = (run.errors < 0.3 * sizes) & ((abs(run.poles) < low) | (abs(run.poles) > high))
    chosen = (beyond & off_grid) | (sharp & (beyond | (run.poles.real > -run.errors)))
    poles = run.poles[chosen][np.argsort(run.errors[chosen] / sizes[chosen])]
    # Far below the slowest of the others, a Ritz value stands for the origin, on whichever side rounding put it.
    return np.append(0, poles) if (abs(run.poles) < low / 10).any() else poles
