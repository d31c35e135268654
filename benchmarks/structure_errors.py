"""What reduced structures claim, beside the error of refined direct solves. It prints the tables of docs/structures.md.

python benchmarks/structure_errors.py
"""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from contenders import public

import ctrlmor as mor

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import mechanics

ELEMENTS = (30, 3, 2)


def half_massless(solid):
    """With its mass lumped on every other node."""
    masses = 2 * solid.M.sum(axis=1) * (np.arange(len(solid.B)) // 3 % 2)
    return replace(solid, M=sp.diags_array(masses, format="csc"))


def largest_error(mechanism, rom, low, high, resonances):
    """On and beside the resonances of both, and between them."""
    peaks = np.append(resonances, rom.poles().imag)
    omega = np.append(np.outer(peaks, [0.996, 1, 1.004]), np.geomspace(low, high, 100))
    return mechanism.error(rom, np.unique(omega[(omega >= low) & (omega <= high)]))


def bounds():
    print("| structure | degrees of freedom | order | bound | error | bound / error |\n|---|--:|--:|--:|--:|--:|")
    for name, mechanism in {
        "Solid, clamped": mechanics.solid(False, ELEMENTS),
        "Solid, free": mechanics.solid(True, ELEMENTS),
        "Solid, half massless": half_massless(mechanics.solid(False, ELEMENTS)),
        "Beam, rotations massless": mechanics.lumped_beam(200),
    }.items():
        mechanism, resonances = mechanism.damped(0.005), mechanism.elastic(10)
        rom = mechanism.system().reduce(rtol=1e-4, band=(0, 1.05 * resonances[-1]))
        low, report = rom.report.details.get("bound_from", resonances[0] / 100), rom.report
        error = largest_error(mechanism, rom, low, 1.05 * resonances[-1], resonances)
        shares = f"{report.bound / report.size:.2e} | {error / report.size:.2e} | {report.bound / error:.4f}"
        print(f"| {name} | {len(mechanism.B):,} | {rom.nstates} | {shares} |")


def estimates():
    print("\n| model | rad/s | time | estimate | error |\n|---|---|--:|--:|--:|")
    for name, (_, band) in mechanics.PUBLIC.items():
        mechanism = mechanics.public(name)
        for asked in (band, None):
            start, rom = time.perf_counter(), mechanism.system().reduce(40, band=asked)
            seconds, report = time.perf_counter() - start, rom.report
            # On a resonance as sharp as the shaft's, extended precision is not enough for a direct solve.
            omega = np.append(1.002 * rom.poles().imag, np.geomspace(*asked or (0.1, 1e6), 150))
            error = mechanism.error(rom, omega[(omega >= (asked or (0.1,))[0]) & (omega <= (asked or (0, 1e6))[1])])
            where = "all" if asked is None else "{:g} to {:g}".format(*asked)
            shares = f"{report.estimate / report.size:.1e} | {error / report.size:.1e}"
            print(f"| {name} | {where} | {seconds:.1f} s | {shares} |")


def published_frequencies():
    found = scipy.io.loadmat(public("structures/cube3d.mat"), squeeze_me=True)
    port = np.ones(found["M"].shape[0])
    hertz = mor.modes(mor.mechss(found["M"], 0, found["K"], port, port), 20).frequencies / (2 * np.pi)
    off = abs(hertz[6:] / found["frequencies"][6:] - 1).max()
    print(f"\ncube3d: {np.sum(hertz == 0)} rigid-body modes, and the other frequencies within {off:.0e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mor.ReductionWarning)
    bounds()
    estimates()
    published_frequencies()
