"""What to tell a user who has handed one of our systems to a python-control function that cannot serve it."""

import sys
from types import FrameType
from typing import Any

# Ours, for those of python-control's functions that have another name here.
COUNTERPARTS = {
    "singular_values_response": "singular_values_plot",
    "nyquist_response": "nyquist_plot",
    "system_norm": "norm",
    "hankel_singular_values": "hsv",
    "balanced_reduction": "reduce",
    "model_reduction": "reduce",
    "minimal_realization": "minreal",
    "ispassive": "is_passive",
    "pole_zero_map": "poles",
    "pole_zero_plot": "poles",
    "phase_crossover_frequencies": "stability_margins",
}
# What its functions first ask of an argument of a type that they do not know.
PROBES = {
    "plot_phase": ("bode_plot",),
    "response": ("nyquist_plot",),
    "magnitude": ("nichols_plot",),
    "frdata": ("singular_values_plot",),
    "__iter__": ("margin", "stability_margins"),
    "__array_interface__": ("step_info",),
    "A": ("balanced_reduction",),
}


def _in_control(frame: FrameType) -> bool:
    return bool(frame.f_globals.get("__name__", "").startswith("control."))


def calling_function() -> str | None:
    """The function of python-control that the user has called, if this is running inside one."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("ctrlmor."):
        frame = frame.f_back
    name = None
    while frame is not None and _in_control(frame):
        name, frame = frame.f_code.co_name, frame.f_back
    return name


def instead(otherwise: str) -> str:
    """The advice to use our counterpart of the calling function, if there is one."""
    called = calling_function() or ""
    ours = COUNTERPARTS.get(called, called)
    return f"use ctrlmor.{ours} in place of control.{called}" if ours in sys.modules["ctrlmor"].__all__ else otherwise


def is_probe(attribute: str) -> bool:
    """Whether python-control asks for this because it has taken one of our systems for something else."""
    return attribute in PROBES and calling_function() in PROBES[attribute]


def blocks_being_wired() -> list[Any]:
    """Those of the diagram that python-control is building, if that is what has called the caller."""
    frame = sys._getframe(2)
    return list(frame.f_locals.get("syslist", ())) if _in_control(frame) else []
