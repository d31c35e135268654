"""Least-squares models of noisy frequency samples."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.fitting.loewner import LoewnerModels
from ctrlmor.fitting.poles import polished
from ctrlmor.fitting.residues import least_squares, real_equations, reflected, state_response
from ctrlmor.fitting.samples import Data
from ctrlmor.linalg.arrays import Array, svd
from ctrlmor.linalg.lossless import orthonormal_pair
from ctrlmor.methods.data.loewner import order_limit, usable_orders
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.request.kept import Rational
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result, sampled_family
from ctrlmor.runtime.checks import whole_number

MAX_ENTRIES = 8


def vector_fit(model: Sampled, request: Request, *, iterations: int = 40) -> Rational:
    """A stable model of least RMS error at the samples.

    Vector fitting (Gustavsen and Semlyen, 1999) finds poles common to all entries. Its model has a
    state for each pole and port, so it is brought to the order asked for, and its poles are then
    moved by at most `iterations` Gauss-Newton steps on the samples themselves.
    """
    steps, gauge = whole_number("iterations", iterations), gauge_for(model, request.measure)
    data = Data.of(gauge.frequencies, gauge.values, model.dt)
    family, ports = LoewnerModels(data, order_limit(request, model.shape)), min(model.shape)

    @cache
    def smoothed(count: int) -> Array:
        A, b = _relocated(data, count)
        X = np.hstack(
            [state_response(Realization(A, b, b.T, b[:1]), data.points)[:, :, 0], np.ones((len(data.points), 1))]
        )
        flat = data.values.reshape(len(X), -1)
        return (X @ least_squares(np.vstack([X.real, X.imag]), np.vstack([flat.real, flat.imag]))).reshape(
            data.values.shape
        )

    def build(order: int) -> Result[Realization]:
        order = min(order, family.rank)
        starts = [family.model(order, True)]
        for count in {min(k, len(data.frequencies) - 2) for k in (-(-order // min(ports, 2)), order)} - {0}:
            clean = LoewnerModels(replace(data, values=smoothed(count)), order)
            starts += [clean.model(order, True)] if clean.rank >= order else []
        ahead = min((polished(start, data, min(4, steps)) for start in starts), key=data.rms)
        rom = polished(ahead, data, steps)
        return Result(data.restored(rom), details={"rms_error": data.rms(rom) * data.gain})

    return sampled_family(gauge, build, usable_orders(family, request, len(data.frequencies)))


def _relocated(data: Data, count: int) -> tuple[Array, Array]:
    """An orthonormal pair with `count` stable poles, by relaxed vector fitting."""
    # The entries' few dominant combinations hold all their poles.
    U, values, _ = svd(data.values.reshape(len(data.values), -1))
    entries, omega = (U * values).T[:MAX_ENTRIES], data.frequencies[data.interior]
    heights = np.quantile(omega, (np.arange(count // 2) + 0.5) / max(count // 2, 1))
    poles = np.append(heights * (1j - 0.02), [-np.median(omega)] * (count % 2))
    for _ in range(10):
        A, b = orthonormal_pair(poles, np.ones((len(poles), 1)))
        X = np.concatenate(
            [state_response(Realization(A, b, b.T, b[:1]), data.points), np.ones((len(data.points), 1, 1))], axis=1
        )
        Q = la.qr(real_equations(X), mode="economic")[0]
        blocks = [real_equations(X * entry[:, None, None]) for entry in entries]
        equations = np.vstack([la.qr(block - Q @ (Q.T @ block), mode="r")[0][: count + 1] for block in blocks])
        # The weight function's mean is held at 1, which rules out the solution 0.
        size = la.norm(entries) / np.sqrt(len(X))
        c = least_squares(
            np.vstack([equations, size * X.real.mean(axis=0).T]), np.append(np.zeros(len(equations)), size)[:, None]
        )
        zeros = la.eigvals(A - b @ c[:-1].T / (c[-1, 0] if abs(c[-1, 0]) > 1e-8 else 1e-8))
        zeros = zeros[zeros.imag >= 0]
        poles = reflected(zeros, False, 1e-9 * (abs(zeros) + omega[0]))
    return orthonormal_pair(poles, np.ones((len(poles), 1)))
