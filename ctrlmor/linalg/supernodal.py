"""The supernodal layout: rslab's factors where they pass a check, and SuperLU's where they do not."""

from contextlib import suppress
from functools import partial
from typing import Any

from ctrlmor.linalg.arrays import Array, Matrix
from ctrlmor.linalg.factors import Factor, SparseLayout, banding_order, joint_pattern
from ctrlmor.linalg.ordering import cheapest_analysis
from ctrlmor.linalg.patterns import has_nodes, on_one_pattern, with_values
from ctrlmor.linalg.probe import Stored, corrected, corrections_needed
from ctrlmor.linalg.rslab import Analysis, RslabError
from ctrlmor.runtime.caching import cached_property

# A pencil whose factors have failed so many times more than they have passed needs pivots that rslab cannot reach.
PATIENCE = 3


class SupernodalLayout:
    """LDLᵀ if A and E are `symmetric`, else LU. Both are `compressed`. One analysis serves all shifts."""

    name = "supernodal"

    def __init__(self, A: Matrix, E: Matrix, symmetric: bool) -> None:
        self.whole, self.symmetric = (A, E), symmetric
        self.accepted = self.rejected = 0
        nodes = has_nodes(A)
        self.A, self.E = on_one_pattern(A, E, symmetric, nodes)
        self.analysis = cheapest_analysis(self.A, symmetric, nodes)
        self.ordering = self.analysis.ordering
        # The operations of a factorisation, for each entry of the factors that a solve has to read.
        self.intensity = self.analysis.flops / max(self.analysis.entries, 1)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "analysis"}

    @cached_property
    def analysis(self) -> Analysis:
        """It cannot be pickled, so a copy of the layout makes it again."""
        return Analysis(self.A, self.symmetric, self.ordering)

    @cached_property
    def fallback(self) -> SparseLayout:
        pattern = joint_pattern(*self.whole)
        return SparseLayout(*self.whole, pattern, banding_order(pattern))

    def factor(self, s: complex) -> Factor:
        if self.rejected - self.accepted < PATIENCE:
            with suppress(RslabError):
                factor = self.own_factor(s)
                self.accepted += 1
                return factor
        factor = self.fallback.factor(s)
        # Counted only now, since a pole says nothing against the layout.
        self.rejected += 1
        return factor

    def own_factor(self, s: complex) -> Factor:
        """Raises `RslabError` where `factor` would turn to SuperLU."""
        values = s * self.E.data
        values -= self.A.data
        matrix, factors = Stored(with_values(self.A, values), self.symmetric), self.analysis.factor(values)
        corrections = corrections_needed(matrix, factors.solve)
        if corrections is None:
            raise RslabError("the factors are not accurate")
        quick = partial(corrected, matrix, factors.solve, corrections) if corrections else factors.solve
        spare: list[Factor] = []

        def solve(B: Array, transposed: bool) -> Array:
            if not spare:
                try:
                    return quick(B, transposed)
                except RslabError:
                    spare.append(self.fallback.factor(s))
            return spare[0].solve(B, transposed)

        nbytes = factors.nbytes + (values.nbytes if corrections else 0)
        return Factor(solve, nbytes, factors.signs if self.symmetric and not s.imag else None)
