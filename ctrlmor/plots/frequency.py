"""python-control's Bode and Nyquist plots, for any of its systems and ours."""

from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.frequency.margins import nyquist_data
from ctrlmor.analysis.frequency.response import any_ours, frequency_response


def bode_plot(data: Any, omega: Any = None, *fmt: Any, **kwargs: Any) -> Any:
    """`ct.bode_plot`, on a grid that resolves the delays."""
    if not any_ours(data):
        return ct.bode_plot(data, omega, *fmt, **kwargs)
    responses = frequency_response(data, omega, kwargs.pop("omega_limits", None), kwargs.pop("omega_num", None))
    return ct.bode_plot(responses, None, *fmt, **kwargs)


def nyquist_plot(data: Any, omega: Any = None, *args: Any, **kwargs: Any) -> Any:
    """`ct.nyquist_plot`, on a contour that resolves the delays.

    The result also has `count`, the number of clockwise encirclements of -1; a list for a list.
    """
    if not any_ours(data):
        return ct.nyquist_plot(data, omega, *args, **kwargs)
    limits, number = kwargs.pop("omega_limits", None), kwargs.pop("omega_num", None)
    if limits is not None or number is not None or (isinstance(omega, list | tuple) and len(omega) == 2):
        drawn = frequency_response(data, omega, limits, number)
        omega = np.array((drawn[0] if isinstance(data, list | tuple) else drawn).omega)
    radius = kwargs.pop("indent_radius", None)
    systems = data if isinstance(data, list | tuple) else [data]
    responses = [
        nyquist_data(sys, omega, radius) if any_ours(sys) else ct.nyquist_response(sys, omega, indent_radius=radius)
        for sys in systems
    ]
    plot = ct.nyquist_plot(responses, None, *args, **kwargs)
    if isinstance(plot, ct.ControlPlot):
        plot.count = [response.count for response in responses] if systems is data else responses[0].count
    return plot
