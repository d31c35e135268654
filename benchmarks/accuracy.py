"""The accuracy figures of docs/papers.md that no example prints. Needs CTRLMOR_BENCHMARKS."""

import time
import warnings

import control as ct
import numpy as np
from cases import public, slicot

import ctrlmor as mor
import systems_zoo as zoo


def relative(sys, rom, omega):
    """The largest sampled error over the largest sampled gain."""
    if not rom.report.stable and mor.is_stable(sys):
        return "unstable"
    full, reduced = (np.moveaxis(model(1j * omega, squeeze=False), -1, 0) for model in (sys, rom))
    error, gain = (np.linalg.norm(H, 2, axis=(1, 2)).max() for H in (full - reduced, full))
    return f"{error / gain:.2e}"


def peak_error():
    line = zoo.bandpass_with_line()
    for order, options in ((14, {"poles": "repeated", "alpha": 3.25 - 100j}), (12, {"poles": "repeated"}), (14, {})):
        print(f"order {order} {options}: {line.reduce(order, method='l1', match=[100j], **options).report.bound:.4f}")


def slicot_models():
    for name, order in (("beam", 14), ("build", 10), ("iss", 20)):
        sys = slicot(name)
        start = time.perf_counter()
        best = sys.reduce(order, method="hinf")
        seconds = time.perf_counter() - start
        for method, norm, rom in (("l1", "peak", None), ("irka", "h2", None), ("hinf", "hinf", best)):
            unit = {"peak": 1, "h2": mor.norm(sys, "h2"), "hinf": mor.hsv(sys)[order]}[norm]
            roms = rom or sys.reduce(order, method=method), sys.reduce(order)
            print(
                "{} {}: {:.4g}, balanced {:.4g}".format(name, method, *(mor.error(sys, r, norm) / unit for r in roms))
            )
        print(f"{name} hinf took {seconds:.1f} s")


def output_bound():
    sys = mor.load(public("oberwolfach/filter2D.A"))
    rom = sys.reduce(rtol=1e-3, method="adaptive")
    print(f"order {rom.nstates}, bound over error {rom.report.bound / mor.error(sys, rom):.2f}")


def lines():
    omega = np.geomspace(1e-8, 100, 300)
    short, long = zoo.rlc_line(500, 1, 2, 3, far_end=True), zoo.rlc_line(1000, 0.1, 2, 15)
    for sys, order in ((short, 10), (short, 20), (long, 20), (long, 30)):
        roms = [sys.reduce(order, method="aisiad", gramian_rank=rank, iterations=12) for rank in (None, 0)]
        print(f"{sys.nstates} states to {order}, aisiad and original:", *(relative(sys, r, omega) for r in roms))
        print(f"  the first is by {roms[0].report.method}, after {len(roms[0].report.details['turns'])} steps")
    for method in ("aisiad", "prima"):
        print(f"passive {method}:", relative(long, long.reduce(20, method=method, passive=True), omega))


def tolerances():
    for name, options, band, checked in (
        ("oberwolfach/LF10.mat", {}, None, (1, 1e7)),
        ("descriptor/bips98_606.mat", {}, None, (1e-4, 1e4)),
        ("descriptor/MNA_1.mat", {"C": "B'"}, (1e3, 1e12), None),
        ("descriptor/g600.mat", {}, (0.01, 2), None),
    ):
        sys = mor.load(public(name), **options)
        rom = sys.reduce(rtol=1e-3, band=band)
        print(f"{name}: order {rom.nstates}, {relative(sys, rom, np.geomspace(*(checked or band), 157))}")


def samples():
    for sys, omega, order in (
        (zoo.delay_chain(), np.geomspace(0.1, 500, 1000), 35),
        (zoo.constrained_chain(), np.linspace(0.008, 2, 250), 18),
    ):
        print(f"order {order}:", relative(sys, ct.frd(sys, omega).reduce(order, method="loewner"), omega))
    for name, order, passive in (
        ("ring_slot.s2p", 14, True),
        ("ring_slot_measured.s1p", 6, True),
        ("190ghz_tx_measured.S2P", 32, False),
    ):
        data = mor.load(public(f"touchstone/{name}"))
        errors = data.reduce(order, passive=passive)(1j * data.omega, squeeze=False) - data.frdata
        print(f"{name}: RMS {np.sqrt(np.mean(abs(errors) ** 2)):.2e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mor.ReductionWarning)  # the original AISIAD is often unstable
    for part in (peak_error, slicot_models, output_bound, lines, tolerances, samples):
        print(f"\n{part.__name__}", flush=True)
        part()
