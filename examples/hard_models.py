"""Error against order for AISIAD and its rivals, as in Vasilyev and White's figures 3, 8 and 9.

The rail and the optical filter are from the Oberwolfach collection: set CTRLMOR_BENCHMARKS to the
folder that holds oberwolfach/. Without it, two heat models of the zoo stand in for them.
"""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor
import systems_zoo as zoo

folder = Path(os.environ.get("CTRLMOR_BENCHMARKS", ""), "oberwolfach")
models = {"RLC line": zoo.rlc_line(500, far_end=True)}
if folder.is_dir():
    models |= {"Steel rail": mor.load(folder / "rail_1357.mat"), "Optical filter": mor.load(folder / "filter2D.A")}
else:
    models |= {"Plate, 4 by 4": zoo.heat_2d(30, 4, 4), "Plate, 1 by 5": zoo.heat_2d(30, 1, 5)}

ORDERS = [4, 8, 12, 16, 20]
METHODS = {
    "modified AISIAD": {"method": "aisiad"},
    "original AISIAD": {"method": "aisiad", "gramian_rank": 0, "iterations": 10},
    "dominant gramians": {"method": "dominant_gramians"},
    "low-rank square root": {"method": "balanced"},
    "Arnoldi": {"method": "krylov", "two_sided": False},
    "Padé": {"method": "krylov"},
}

warnings.simplefilter("ignore", mor.ReductionWarning)  # an unstable model shows as a gap in its line
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for ax, (title, sys) in zip(axes, models.items()):
    size = mor.norm(sys)
    for (label, options), marker in zip(METHODS.items(), "os^xv+"):
        roms = sys.reduce(ORDERS, **options)
        errors = [mor.error(sys, rom) if label.startswith("low") else rom.report.estimate for rom in roms]
        ax.semilogy(ORDERS, np.where(np.isfinite(errors), errors, np.nan) / size, marker=marker, label=label)
        print(f"{title:15} {label:21} order {ORDERS[-1]}: {errors[-1] / size:.1e}")
    ax.set(xlabel="Order", ylabel="Relative H-infinity error", title=title, xticks=ORDERS)
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("hard_models.png", dpi=100)
print("Wrote hard_models.png")
