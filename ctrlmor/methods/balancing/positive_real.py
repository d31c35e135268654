"""Riccati balancing: positive-real balanced truncation and its bounded-real twin."""

import numpy as np

from ctrlmor.gramians.balancing import Balancing
from ctrlmor.linalg.hamiltonian import root
from ctrlmor.models.forms import discrete_twin
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational
from ctrlmor.request.passive import keeping_lossless, minimal_twin, passive_family, passive_gauge, riccati_solutions
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result


def positive_real(model: Realization, request: Request) -> Rational:
    """Balance the two extremal storage functions, and truncate (Desai and Pal; Opdenacker and Jonckheere).

    The result is passive. With ``passive="bounded"`` it is bounded real, and its error is at most
    twice the sum of the characteristic values dropped. Dense: O(n³).
    """

    def family(stable: Realization, inner: Request) -> Rational:
        gauge, kind = passive_gauge(stable, inner, bounded_too=True)
        twin, rounding = minimal_twin(stable)
        if twin.n == 0:
            return passive_family(gauge, kind, lambda _: Result(discrete_twin(twin, stable.dt)), 0)
        X, Y, slack = riccati_solutions(twin, kind, 1.0 if kind == "bounded" else gauge.size)
        balancing = Balancing(twin, twin, None, root(Y), root(X))
        values = balancing.values

        def build(order: int) -> Result[Realization]:
            rom = discrete_twin(balancing.truncated(order), stable.dt)
            # Square roots of the Riccati solutions know the small values only to about 1e-8.
            bound = 2 * (1 + slack) * (float(values[order:].sum()) + 1e-8 * np.sqrt(twin.n)) + rounding
            return Result(rom, bound=bound if kind == "bounded" else None, details={"characteristic_values": values})

        return passive_family(gauge, kind, build, balancing.rank)

    return keeping_lossless(model.densified(), request, family)
