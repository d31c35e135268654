"""The input of magnitude 1 that drives an output highest."""

from typing import NamedTuple

import numpy as np

from ctrlmor.analysis.time.impulse import Impulse
from ctrlmor.analysis.time.transients import convolve
from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import TimeBase

MAX_ENTRIES = 2**23
GOOD_ENOUGH = 0.997
# Twice the samples leave a quarter of the shortfall at best, which from here is still too much.
FAR_OFF = 0.98


class WorstCase(NamedTuple):
    """`inputs` and `outputs` have one row for each signal; `attained` is the highest output."""

    times: Array
    inputs: Array
    outputs: Array
    attained: float


def step_and_ramp(response: Impulse, times: Array) -> tuple[Array, Array]:
    """The responses to a unit step and to a unit ramp, of shape (times, outputs, inputs)."""
    once, end = response.signal.integral(), response.signal.edges[-1]
    step = once(times, 0)
    ramp = once.integral()(times, 0) + step * np.maximum(times - end, 0)[:, None, None]
    for time, pulse in response.pulses.items():
        later = times >= time * (1 - 1e-12)
        step[later] += pulse
        ramp[later] += (times[later] - time)[:, None, None] * pulse
    return step, ramp


def horizon(response: Impulse, share: float, row: int | slice = slice(None)) -> float:
    """The time by which all but this share of the area has passed."""
    signal = response.signal
    times = np.append(signal.edges[1:], list(response.pulses))
    areas = (abs(signal.coefficients).sum(axis=1) * signal.widths)[:, row].reshape(len(signal.widths), -1).sum(axis=1)
    areas = np.append(areas, [abs(pulse[row]).sum() for pulse in response.pulses.values()])[np.argsort(times)]
    reached = np.sort(times)[np.argmax(np.cumsum(areas) >= (1 - share) * areas.sum())]
    return float(reached or signal.edges[min(8, len(signal.edges) - 1)])


def _pulls(step: Array, ramp: Array, times: Array) -> Array:
    """What each sample of a piecewise linear input, counted back from the end, adds to the final output."""
    means = np.diff(ramp, axis=0) / np.diff(times)[:, None]
    return np.diff(np.concatenate([0 * means[:1], means, step[-1:]]), axis=0)


def worst_case(response: Impulse, dt: TimeBase) -> WorstCase:
    """The sign of the reversed impulse response of the worst output, at evenly spaced times if few enough do."""
    from scipy.signal import oaconvolve

    sums = response.areas().sum(axis=1)
    row = int(sums.argmax())
    end = 1.01 * horizon(response, 3e-4, row)
    if dt:
        samples = np.concatenate([response.feedthrough[None], response.signal(np.arange(np.ceil(end)) + 0.5)])
        U = np.sign(samples[::-1, row])
        outputs = oaconvolve(samples, U[:, None], axes=0)[: len(U)].sum(axis=2).T
        return WorstCase(np.arange(len(U)) * float(dt), U.T, outputs, float(abs(outputs).max()))

    count = 1024
    while count * response.tail.size <= MAX_ENTRIES and count <= MAX_ENTRIES // 4:
        times = np.linspace(0, end, count + 1)
        step, ramp = step_and_ramp(response, times)
        pulls = _pulls(step[:, row], ramp[:, row], times)
        pull, whole = abs(pulls).sum(), sums[row] - response.tail[row].sum()
        if pull >= GOOD_ENOUGH * whole:
            U = np.sign(pulls[::-1].T)
            outputs = convolve(step, ramp, times, U)
            return WorstCase(times, U, outputs, float(abs(outputs).max()))
        count *= 4 if pull < FAR_OFF * whole else 2
    return _unevenly(response, row, end)


def _unevenly(response: Impulse, row: int, end: float) -> WorstCase:
    """For a stiff response: a short ramp at each sign change. Only the final output is computed."""
    changes = [response.signal.entry(row, j).sign_changes() for j in range(response.tail.shape[1])]
    marks = np.unique(np.concatenate([[0, end], list(response.pulses), *changes]))
    marks = marks[marks <= end]
    gaps = np.diff(marks)
    delays = end - np.unique(end - np.concatenate([marks, marks[:-1] + 1e-3 * gaps, marks[1:] - 1e-3 * gaps]))[::-1]
    delays = delays[np.append(True, np.diff(delays) > 1e-9 * delays[1:])]
    step, ramp = step_and_ramp(response, delays)
    U = np.sign(_pulls(step[:, row], ramp[:, row], delays))
    outputs = np.full((len(response.tail), len(delays)), np.nan)
    outputs[:, -1] = [np.sum(U * _pulls(step[:, i], ramp[:, i], delays)) for i in range(len(outputs))]
    return WorstCase(end - delays[::-1], U[::-1].T, outputs, float(abs(outputs[:, -1]).max()))
