"""What the cases share. Each contender returns (work, judge): what is timed, and how good its result is."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import ctrlmor as mor
from ctrlmor.linalg import lyapunov
from ctrlmor.linalg.factors import BandedLayout, SparseLayout
from ctrlmor.linalg.supernodal import SupernodalLayout
from ctrlmor.reduction.judge import Judge
from ctrlmor.runtime.workers import local_map

SPARSE_LAYOUTS = (BandedLayout, SparseLayout, SupernodalLayout)


class Unavailable(Exception):
    pass


class Seconds(float):
    """A time that the work measured itself."""


def public(name):
    if "CTRLMOR_BENCHMARKS" not in os.environ:
        raise Unavailable("CTRLMOR_BENCHMARKS does not name the folder of public data")
    return Path(os.environ["CTRLMOR_BENCHMARKS"]) / name


def relative_error(sys, norm="hinf"):
    def judge(rom):
        label = {"hinf": "H∞", "h2": "H2"}[norm]
        return f"{label} {mor.error(sys, rom, norm) / mor.norm(sys, norm):.3e}"

    return judge


def from_pymor(model):
    A, B, C, D, E = model.to_matrices(format="dense")
    return mor.dss(A, B, C, D, E)


def ours(make, order, norm="hinf", **options):
    def contender():
        sys = make()
        return lambda: sys.reduce(order, **options), relative_error(sys, norm)

    return contender


def judge_alone(contender):
    """The part of the contender's time that goes to checking its result."""

    def timed_judge():
        whole, original, times = contender()[0], Judge.__call__, []

        def timed(*arguments):
            start, result = time.perf_counter(), original(*arguments)
            times.append(time.perf_counter() - start)
            return result

        def work():
            times.clear()
            with patch.object(Judge, "__call__", timed):
                whole()
            return Seconds(sum(times))

        return work, lambda _: "included in ctrlmor's time"

    return timed_judge


def with_floor(contender):
    """Beside `contender`, the factorisations that it makes and nothing else, spread over the cores."""

    def floor():
        calls = []

        def recording(function):
            return lambda *arguments: calls.append((function, arguments)) or function(*arguments)

        sites = [(layout, "factor") for layout in SPARSE_LAYOUTS]
        with ExitStack() as stack:
            for owner, name in [*sites, (lyapunov, "_inverse")]:
                stack.enter_context(patch.object(owner, name, recording(getattr(owner, name))))
            contender()[0]()

        def repeat(call):
            call[0](*call[1])

        if calls[0][0] is lyapunov._inverse:
            return lambda: list(map(repeat, calls)), lambda _: f"{len(calls)} dense inverses"
        return lambda: local_map(repeat, calls), lambda _: f"{len(calls)} factorisations"

    return {"ctrlmor": contender, "judge": judge_alone(contender), "floor": floor}
