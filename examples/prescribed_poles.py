"""Table 1 of Salimbahrami and Lohmann's paper, beside our values.

The paper's beam is SLICOT's beam.mat: give its path, or set CTRLMOR_BENCHMARKS to the folder that
holds slicot/beam.mat. Without it the zoo's beam is used, whose errors are not comparable.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import ctrlmor as mor
import systems_zoo as zoo

# process, iterations, order, point, and the paper's relative H2 and H-infinity errors times 1000
TABLE = [
    ("lanczos", 14, 14, 2, 10.5, 6.7),
    ("lanczos", 16, 14, 2, 29.0, 0.9099),
    ("lanczos", 19, 14, 2, 5.1442, 6.854),
    ("lanczos", 21, 14, 2, 3.7538, 0.3149),
    ("lanczos", 23, 14, 2, 3.7508, 0.3149),
    ("arnoldi", 14, 12, 2, 87.0, 103.1),
    ("arnoldi", 16, 16, 2, 11.0, 0.0744),
    ("arnoldi", 19, 14, 2, 66.8, 25.0),
    ("arnoldi", 20, 14, 2, 42.5, 2.9),
    ("arnoldi", 23, 14, 2, 5.0150, 0.4472),
    ("Padé", None, 14, 0, 47.4, 3.3398),
    ("Padé", None, 16, 0, 32.9, 2.3398),
    ("Padé", None, 16, 2, np.inf, np.inf),
    ("Padé", None, 14, 2, 10.5, 6.7),
]

path = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(os.environ.get("CTRLMOR_BENCHMARKS", ""), "slicot/beam.mat")
beam = mor.load(path) if path.exists() else zoo.clamped_beam(20)
print("SLICOT's beam" if path.exists() else "The zoo's beam, not the paper's", "- relative errors times 1000")
sizes = {norm: mor.norm(beam, norm) for norm in ("h2", "hinf")}

print(f"{'method':8} {'q1':>3} {'q':>3} {'s0':>3} {'H2 paper':>9} {'H2 ours':>9} {'Hinf paper':>11} {'Hinf ours':>10}")
warnings.simplefilter("ignore", mor.ReductionWarning)  # the unstable Padé model shows as inf
for process, iterations, order, point, h2, hinf in TABLE:
    options = (
        {"method": "prescribed_poles", "process": process, "iterations": iterations}
        if iterations
        else {"method": "krylov"}
    )
    rom = beam.reduce(order, point=point, **options)
    ours = [1000 * mor.error(beam, rom, norm) / size for norm, size in sizes.items()]
    print(
        f"{process:8} {iterations or '-':>3} {order:3} {point:3} {h2:9.5g} {ours[0]:9.5g} {hinf:11.4g} {ours[1]:10.4g}"
    )
