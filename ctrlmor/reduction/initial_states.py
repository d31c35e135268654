"""`initial_states=`: the free response from a state is an impulse response, so each state becomes one more input.

This is the method of Heinkenschloss, Reis and Antoulas (2011).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.measure import measure_of
from ctrlmor.analysis.modes import modes
from ctrlmor.analysis.observation import Observer
from ctrlmor.linalg.arrays import Array, dense, gains
from ctrlmor.linalg.grids import log_grid, warped_points
from ctrlmor.models.checks import real_matrix
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.models.structures.structure import Structure
from ctrlmor.reduction.finishing import Finished
from ctrlmor.request.request import Request
from ctrlmor.systems.convert import as_model, as_system
from ctrlmor.systems.names import names_of
from ctrlmor.systems.network import labelled, labels_of
from ctrlmor.systems.reduced import ReducedSystem

# Responses are compared at this damping, where a sample does not depend on how near a resonance it happens to be.
OFF_AXIS = 0.1
# Initial states that are dependent to this share are taken to be so.
DEPENDENT = 1e-12

Run = Callable[[Any, Request], list[Finished]]


class Extension(NamedTuple):
    """`widen` adds `pushes` as inputs. From a reduced A and the reduced pushes, `starts` gives the initial states."""

    pushes: Array
    widen: Callable[[Array], Model]
    starts: Callable[[Array, Array], Array]
    momenta: Array


def _as_impulses(model: Model, states: Array) -> Extension:
    block, m = Delayed.of(model), model.shape[1]

    def widen(pushes: Array) -> Model:
        parts = (block.B, sp.csr_array(pushes)), (block.D, sp.csr_array((block.D.shape[0], pushes.shape[1])))
        B, D = (sp.hstack([M[:, :m], more, M[:, m:]], "csr") for M, more in parts)
        return replace(block, B=B, D=D) if model.has_delays else replace(block, B=B, D=D).core

    momenta = block.dynamics.mass @ states
    return Extension(momenta, widen, lambda A, B: B, momenta)


def _as_forces(model: Structure, states: Array) -> Extension:
    """A large structure must stay one. It is released from the load K q, and struck with the impulse M q'."""
    (q, v), equations = np.vsplit(states, 2), model.equations

    def starts(A: Array, B: Array) -> Array:
        loads, impulses = np.hsplit(B, 2)
        return impulses - np.linalg.solve(A, loads)

    forces = np.hstack([equations.K @ q, equations.M @ v])
    return Extension(forces, model.with_forces, starts, model.momentum(states))


def _extension(sys: Any, given: Any) -> Extension:
    if not isinstance(sys, ct.LTI) or sys.nstates is None:
        raise TypeError(f"initial_states= needs a linear system with states, and a {type(sys).__name__} is not one")
    model, states = as_model(sys), dense(real_matrix("initial_states", given))
    states = states.reshape(-1, 1) if states.ndim < 2 else states
    if len(states) != sys.nstates or not states.size:
        raise ValueError(
            f"initial_states needs a column of {sys.nstates} entries for each state to start from, "
            f"not shape {states.shape}"
        )
    is_large_structure = isinstance(model, Structure) and model.condensable and model.accelerated is not None
    # No load holds a free body displaced.
    if isinstance(model, Structure) and is_large_structure and modes(sys, 1).frequencies[0] > 0:
        return _as_forces(model, states)
    return _as_impulses(model, states)


def _scales(wide: Model, m: int) -> Array:
    """With these, each further input counts as much as the system's own, so that no free response is neglected."""
    points = warped_points(log_grid(*wide.span(1), 1 if wide.large else 4), wide.discrete)
    points = points * (1 + OFF_AXIS * abs(points - 1)) if wide.discrete else points + OFF_AXIS * abs(points)
    values = np.nan_to_num(wide.response(points), posinf=0)
    forced, free = gains(values[..., :m]).max(), np.linalg.norm(values[..., m:], axis=1).max(axis=0)
    return np.divide(forced or 1.0, free, np.ones(len(free)), where=free > 0)


def with_initial_states(sys: Any, given: Any, request: Request, meant: Any, run: Run) -> list[Finished]:
    """`run` reduces a system as the user has asked. `meant` is the band, weights and relative."""
    others = {
        "weights": meant[1],
        "relative": meant[2],
        "passive": request.passive,
        "second_order": request.second_order,
    }
    if refused := [name for name, value in others.items() if value]:
        raise ValueError(f"initial_states= cannot be combined with {refused[0]}=, which is about the inputs alone")
    extension = _extension(sys, given)
    scales = _scales(extension.widen(extension.pushes), sys.ninputs)
    wide = as_system(extension.widen(extension.pushes * scales))

    def narrowed(request: Request) -> list[Finished]:
        return [each._replace(rom=_narrowed(each.rom, sys, extension, scales)) for each in run(wide, request)]

    finished = narrowed(request)
    report = finished[0].rom.report
    # The further inputs raise the norm, which must not loosen the tolerance.
    tolerance = request.tolerance(report.size) if request.rtol and report.size else np.inf
    if report.converged and (report.bound or report.estimate or 0.0) > tolerance:
        return narrowed(replace(request, tol=tolerance, rtol=None))
    return finished


def _narrowed(rom: Any, sys: Any, extension: Extension, scales: Array) -> Any:
    """Without the further inputs. The errors of the wider model bound its own; what was seen must be seen again."""
    m, report, small = sys.ninputs, rom.report, Delayed.of(as_model(rom))
    further = np.arange(m, m + len(scales))
    own = np.delete(np.arange(small.B.shape[1]), further)
    starts = extension.starts(small.A, dense(small.B[:, further]) / scales)
    small, momenta = replace(small, B=small.B[:, own], D=small.D[:, own]), extension.momenta
    W = np.zeros((len(momenta), small.n)) if report.W is None else report.W
    # A method that is no plain projection leaves a gap, which the least change of W closes.
    sizes = np.linalg.norm(momenta, axis=0) + (~momenta.any(axis=0))
    W = W + np.linalg.lstsq((momenta / sizes).T, ((starts - W.T @ momenta) / sizes).T, rcond=DEPENDENT)[0]
    report = replace(report, W=W, lower_bound=None, **_seen(sys, small.simplest(), rom))
    if small.k:
        narrow = as_system(small, **names_of(sys))
        narrow.report = report
        return narrow
    matrices = small.core.A, small.core.B, small.core.C, small.core.D, rom.dt
    return labelled(ReducedSystem(*matrices, report=report, **names_of(sys)), **labels_of(sys))


def _seen(sys: Any, small: Model, wide_rom: Any) -> dict[str, float | None]:
    """The error and the size for the inputs alone. A large system's size is taken from its model."""
    measure, model, claims = measure_of(wide_rom), as_model(sys), wide_rom.report
    if measure is None or measure.norm != "hinf":
        return {"observed": None, "size": None}
    if model.large:
        return {"observed": None, "size": Observer(small).observe(small, measure).size}
    seen = Observer(model.simplest()).observe(small, measure)
    estimate = claims.estimate and max(claims.estimate, seen.error)
    return {"observed": seen.error, "size": seen.size, "estimate": estimate}
