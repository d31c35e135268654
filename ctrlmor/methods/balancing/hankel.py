"""Optimal Hankel-norm approximation."""

from ctrlmor.analysis.norms import difference_norm
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.gramians.hankel import hankel_model
from ctrlmor.methods.balancing.balanced import system_size
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result


def hankel(model: Realization, request: Request) -> Rational:
    """The model whose error has the least Hankel norm, which is the next Hankel value (Glover, 1984).

    With Glover's feedthrough, the H-infinity error is at most the sum of the distinct values
    dropped: half the bound of balanced truncation. Dense: O(n³).
    """

    def family(stable: Realization, _: Request) -> Rational:
        balancing = dense_balancing(stable)

        def build(order: int) -> Result[Realization]:
            rom, bound = hankel_model(balancing, order)
            error = None if request.stand_in else difference_norm(balancing.minimal, rom, "hinf")
            equal = "order {order} is as good as order {asked}, since the Hankel values between them are equal"
            return Result(
                rom,
                bound=max(bound, error or 0.0) + 2 * balancing.rounding,
                estimate=error,
                lower_bound=balancing.lower_bound(rom.n),
                hsv=balancing.hsv,
                short=equal if rom.n < order else None,
            )

        return Family(build, lambda: system_size(balancing), balancing.rank)

    return keeping_unstable(model.densified(), request, family)
