"""Models from frequency samples by the Loewner framework."""

from dataclasses import replace
from functools import cache

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.fitting.loewner import LoewnerModels
from ctrlmor.fitting.poles import polished
from ctrlmor.fitting.samples import Data
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.models.forms import is_regular_index_one
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import DEFAULT_MOST, Request
from ctrlmor.request.result import MAX_ORDER, Result, sampled_family
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import Concern, Notice, Notices


def loewner(model: Model, request: Request, *, stable: bool = True) -> Rational:
    """A real model from the leading singular vectors of the Loewner matrix (Mayo and Antoulas, 2007).

    Samples of a rational system give it back. Data is used as it is; anything that can be evaluated
    is sampled adaptively over `band`, and its model then polished towards the least peak error.
    Unless `stable` is False, unstable poles are reflected and the model refitted. The error is sampled.
    """
    one_of("stable", stable, (True, False))
    if model.known_at is not None:
        return _from_data(model, request, stable)
    if not stable:
        return _adaptively(model, request, False).then(lambda result: replace(result, any_poles=True))
    if model.rational and is_regular_index_one(model.rational):
        return keeping_unstable(model.rational, request, lambda part, inner: _adaptively(part, inner, True))
    family = _adaptively(model, request, True)
    # The search for unstable poles cannot be relied on at a high index.
    if (model.large and model.rational) or model.stable is not False:
        return family
    message = 'the system is unstable, and a Loewner model does not keep such poles; method="balanced" does'
    return family.then(lambda result: result.noting(Concern.POLES, message))


def order_limit(request: Request, shape: tuple[int, int]) -> int:
    """How many singular vectors the request can need."""
    return max(MAX_ORDER * (1 + (min(shape) > 4)) if order is None else order + 1 for order in request.orders)


def usable_orders(family: LoewnerModels, request: Request, count: int) -> int:
    """The largest order to try: the rank, or with only a tolerance, not far into the noise."""
    asked = max(order or 0 for order in request.orders)
    if asked > family.largest and family.rank >= family.largest and not request.has_tolerance:
        raise ValueError(
            f"too few samples: {count} of them determine at most {max(family.largest, 0)} states, not {asked}"
        )
    values = family.values[: family.rank]
    # Noise shows as a floor of singular values that hardly fall.
    flat = np.flatnonzero(values[: len(values) // 2] < 1.7 * values[1 : 2 * (len(values) // 2) : 2])
    floor = next((k for k in flat if k >= 8 and values[k] < 0.1 * values[0]), family.rank)
    # Data that come back exactly at the order asked for need no warning, hence the one more.
    return family.rank + 1 if None not in request.orders else min(family.rank, max(int(1.5 * floor), asked))


def _from_data(model: Model, request: Request, stable: bool) -> Rational:
    gauge = gauge_for(model, request.measure)
    data = Data.of(gauge.frequencies, gauge.values, model.dt)
    family = LoewnerModels(data, order_limit(request, model.shape))

    def build(order: int) -> Result[Realization]:
        order = min(order, family.rank)
        rom = family.model(order, False)
        notices: Notices = ()
        if stable and not rom.stable:
            free, rom = data.errors(rom).max(), polished(family.model(order, True), data, 3)
            if data.errors(rom).max() > max(1e3 * free, 0.01):
                message = "an unstable model fits these samples far better than any stable one; stable=False allows it"
                notices = (Notice(Concern.DATA, message),)
        details = {"singular_values": family.values * data.gain, "rms_error": data.rms(rom) * data.gain}
        return Result(data.restored(rom), details=details, notices=notices, any_poles=not stable)

    return sampled_family(gauge, build, usable_orders(family, request, len(data.frequencies)))


def feedthrough(gauge: Gauge) -> Array | None:
    """The limit at infinite frequency, which a model for all frequencies must share."""
    if gauge.measure.band or gauge.discrete:
        return None
    # A formula such as 1 / cosh(√s) overflows far out, so the furthest pair of points that has values counts.
    pairs = (gauge.model.on_axis(gauge.high * np.array([1, 13.7]) * 10.0**power) for power in range(7, -3, -1))
    far = next((pair for pair in pairs if np.isfinite(pair).all()), gauge.values[[0, -1]])
    if not gains(far[1] - far[0]) <= 1e-3 * gauge.size:
        raise ValueError(
            "the response does not settle at high frequency (the system is improper, or has feedthrough through "
            "a delay), so say where accuracy matters with band=(low, high)"
        )
    return np.where(abs(far[1].real) > 10 * abs(far[1] - far[0]), far[1].real, 0)


def _adaptively(model: Model, request: Request, stable: bool) -> Rational:
    gauge = gauge_for(model, request.measure)
    D, limit = feedthrough(gauge), order_limit(request, model.shape)
    tolerance = request.tolerance(gauge.size) if request.has_tolerance else np.inf
    if request.has_tolerance:
        gauge.sharpen(tolerance / 30)

    @cache
    def sampled(count: int) -> tuple[Data, LoewnerModels]:
        data = Data.of(*gauge.thinned(), model.dt, D)
        return data, LoewnerModels(data, limit)

    def build(order: int) -> Result[Realization]:
        rom: Realization | None = None
        # The last order to be tried is what the user gets if none meets the tolerance.
        last = order >= limit - 1 or (request.defaulted and order == DEFAULT_MOST)
        for _ in range(6):
            gauge.sample_at_least(4 * order // min(model.shape) + 8)
            data, family = sampled(len(gauge.frequencies))
            # With a few samples more, the last round's polished model is often the better start.
            starts = [
                family.model(min(order, family.rank), stable),
                *([data.normalised(rom)] if rom and stable else []),
            ]
            rom = min(starts, key=lambda start: data.errors(start).max())
            rom = polished(rom, data, 30, minimax=True) if stable else rom
            fitted, rom = float(data.errors(rom).max()) * data.gain, data.restored(rom)
            # Fresh frequencies show whether the samples were enough for a model this accurate.
            gauge.sharpen(max(fitted / 10, 1e-12 * gauge.size))
            result = Result(replace(rom, dt=model.dt or 0), details={"samples": len(data.frequencies)}).sampled(gauge)
            hopeless = fitted > 10 * tolerance and not last
            if hopeless or result.error <= 1.5 * fitted + 1e-13 * gauge.size:
                break
            gauge.sample_errors(rom)
        return result

    return sampled_family(gauge, build, limit, most=limit)
