"""Hankel singular values."""

from typing import Any

import numpy as np

from ctrlmor.analysis.condensing import condensed
from ctrlmor.analysis.measure import PLAIN
from ctrlmor.analysis.observation import Observer
from ctrlmor.gramians.low_rank import dependable_balancing
from ctrlmor.linalg.arrays import Array
from ctrlmor.models.stand_in import CLOSE, for_any_purpose
from ctrlmor.runtime.errors import Concern, Notice, issue
from ctrlmor.systems.convert import as_given, realize


def hsv(sys: Any) -> Array:
    """The Hankel singular values of a system: real, non-negative and descending.

    Each unstable or integrating mode gives inf. A sparse model of more than 500 states gives
    only its leading values, down to about 1e-13 of the largest. Those of a large structure are right to 1e-6 of it.

    Examples
    --------
    >>> import control as ct
    >>> hsv(ct.tf(1, [1, 1, 0]))
    array([inf, 0.5])
    """
    small = condensed(sys, for_any_purpose)
    issue(small.notices(CLOSE, "each value, as a share of the peak gain,"))
    hidden = small.condenser.current.hidden_poles.size if small.condenser else 0
    model = realize(small.system)
    balancing = dependable_balancing(model, 1e-9, 1e-6)
    if balancing.trouble:
        issue(
            [Notice(Concern.ITERATION, f"{balancing.trouble}. These Hankel values are too small by an unknown amount")]
        )
    elif balancing.exact and balancing.rank:
        seen = Observer(model, as_given(sys, model)).observe(balancing.minimal + balancing.kept, PLAIN)
        if seen.error > 1e-6 * seen.size:
            message = f"the system is so stiff that these Hankel values may each be off by {seen.error:.3g}"
            issue([Notice(Concern.BROKEN, message)])
    return np.append(np.full(balancing.kept.n + hidden, np.inf), balancing.hsv)
