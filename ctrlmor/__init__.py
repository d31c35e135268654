"""Model reduction for python-control, with error bounds.

Importing the package gives python-control's linear systems a ``reduce`` method.
"""

import control as _ct

from ctrlmor.analysis.hankel_values import hsv
from ctrlmor.analysis.norms import error, norm
from ctrlmor.io.loading import load
from ctrlmor.plots.reduction import error_plot, hsv_plot
from ctrlmor.reduction import reduce
from ctrlmor.runtime.errors import ReductionError, ReductionWarning
from ctrlmor.systems.base import reduce_method as _reduce_method
from ctrlmor.systems.descriptor import DescriptorSystem, dss, mechss
from ctrlmor.systems.reduced import ReducedSystem, Report

__version__ = "0.1.0"

__all__ = [
    "DescriptorSystem",
    "ReducedSystem",
    "ReductionError",
    "ReductionWarning",
    "Report",
    "dss",
    "error",
    "error_plot",
    "hsv",
    "hsv_plot",
    "load",
    "mechss",
    "norm",
    "reduce",
]

for _class in (_ct.StateSpace, _ct.TransferFunction, _ct.FrequencyResponseData):
    _class.reduce = _reduce_method
