"""Between the systems that users hold and the internal models."""

from dataclasses import replace
from typing import Any

import control as ct

from ctrlmor.models.checks import real_matrix
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.function import Function
from ctrlmor.models.rational import shift_register_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.models.transfer import realize_polynomials
from ctrlmor.systems.base import System, signal_names
from ctrlmor.systems.delay_system import DelaySystem
from ctrlmor.systems.descriptor import DescriptorSystem, checked_realization
from ctrlmor.systems.function import FunctionSystem

Model = Realization | Delayed | Function | Sampled


def as_model(sys: Any) -> Any:
    """The checked internal model of any linear system."""
    if isinstance(sys, System):
        # A copy, so that factorisations are not kept alive by the user's object.
        return replace(sys._model, dt=sys.dt)
    if isinstance(sys, ct.FrequencyResponseData):
        return Sampled.of(sys)
    if isinstance(sys, ct.StateSpace):
        return checked_realization(sys.A, sys.B, sys.C, sys.D, dt=sys.dt)
    if isinstance(sys, ct.TransferFunction):
        nums, dens = (
            [[real_matrix(f"the {name}", entry) for entry in row] for row in table]
            for name, table in (("numerator", sys.num_list), ("denominator", sys.den_list))
        )
        return realize_polynomials(nums, dens, sys.dt)
    raise TypeError(f"expected a linear system, not {type(sys).__name__}")


def simplest_model(sys: Any) -> Any:
    """As `as_model`, but rational wherever that is exact: with no delay left, or in discrete time."""
    model = as_model(sys)
    if isinstance(model, Delayed) and (model.discrete or model.k == 0):
        return shift_register_model(model) if model.k else model.core
    return model


def realize(sys: Any) -> Realization:
    """The matrices of a rational system."""
    model = simplest_model(sys)
    if not isinstance(model, Realization):
        raise TypeError(f"this needs a rational model, and a {type(sys).__name__} is not one; reduce it first")
    return model


def as_system(model: Model, inputs: Any = None, outputs: Any = None, name: str | None = None) -> Any:
    """The public type for a model: a plain `StateSpace` if it is dense with no E."""
    names = signal_names(model.shape, inputs, outputs, name)
    if isinstance(model, Sampled):
        return ct.FrequencyResponseData(model.values.transpose(1, 2, 0), model.frequencies, dt=model.dt, **names)
    if not isinstance(model, Realization):
        return (DelaySystem if isinstance(model, Delayed) else FunctionSystem).wrapping(model, **names)
    if model.sparse or model.E is not None:
        return DescriptorSystem.wrapping(replace(model, origin=()), **names)
    return ct.StateSpace(model.A, model.B, model.C, model.D, model.dt, remove_useless_states=False, **names)


def is_improper(sys: Any) -> bool:
    """Whether `sys` is a transfer function with more zeros than poles in some entry."""
    return isinstance(sys, ct.TransferFunction) and any(
        len(num) > len(den) for nums, dens in zip(sys.num_list, sys.den_list) for num, den in zip(nums, dens)
    )
