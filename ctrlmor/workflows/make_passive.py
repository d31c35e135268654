"""`make_passive`."""

from typing import Any

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.passivity import kind_for
from ctrlmor.fitting.enforcement import CLEARLY_ACTIVE, activity
from ctrlmor.fitting.passive import passive_model
from ctrlmor.models.forms import standard_form
from ctrlmor.reduction.reduce import finish
from ctrlmor.request.request import Result, checked_band
from ctrlmor.runtime.errors import warn
from ctrlmor.runtime.workers import blas_for
from ctrlmor.systems.convert import realize


def make_passive(sys: Any, kind: str | None = None, *, band: tuple[float, float] | None = None) -> Any:
    """The passive model of the same order nearest to a stable rational one, with a `report` of the change.

    C and D are refitted by convex optimisation until `is_passive` holds at all frequencies; `kind`
    is as there. `band`, in rad/s, says where to stay close; the poles may then move too. For data,
    use ``reduce(..., passive=True)``.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlmor import is_passive
    >>> is_passive(make_passive(ct.tf(1.02, [1, 1]), "bounded"), "bounded")
    True
    """
    full, kind = realize(sys), kind_for(sys, kind)
    with blas_for(full.n):
        model = standard_form(full)
        gauge = Gauge(model, checked_band(band))
        rom = passive_model(model, gauge, kind)
        share, where = activity(gauge, kind)
        if share > CLEARLY_ACTIVE:
            warn(f"the system is clearly active ({where}), so the passive model is far from it")
        result = Result(rom, estimate=gauge.error(rom), details={"passive": kind}, norm="hinf", method="make_passive")
        return finish(result, sys, full.n)
