"""Stable models of any order from one Loewner matrix of the samples."""

import numpy as np
import scipy.linalg as la

from ctrlmor.fitting.residues import least_squares, mirrored, refit, transposed
from ctrlmor.fitting.samples import Data
from ctrlmor.linalg.arrays import leading_left_vectors
from ctrlmor.linalg.loewner import loewner_matrix
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.models.realization import Realization

# The most rows or columns of a Loewner matrix; more samples than that enter through least squares alone.
LOEWNER_SIZE = 2400


# A pole this many times above the highest sample stands for one at infinity.
FAR = 1e6


class LoewnerModels:
    """Models of any order up to `largest` from the leading singular vectors of one Loewner matrix.

    Those vectors span the rows l C (μI - A)⁻¹ of a realisation, whatever its D. So M U = U A + L C,
    with M the left points and L their directions, gives A and C; B and D follow by least squares.
    """

    def __init__(self, data: Data, largest: int) -> None:
        self.flipped = data.values.shape[1] < data.values.shape[2]
        self.data = data.transposed() if self.flipped else data
        usable = data.interior
        width = max(1, LOEWNER_SIZE // len(usable))
        usable = usable[np.unique(np.linspace(0, len(usable) - 1, min(len(usable), LOEWNER_SIZE)).round().astype(int))]
        L, self.points, self.directions = loewner_matrix(data.frequencies[usable], self.data.values[usable], width)
        self.largest = min(largest, L.shape[0] - self.directions.shape[1], L.shape[1])
        self.U, self.values = leading_left_vectors(L, max(self.largest, 0))
        # Rounding in the samples alone gives singular values of about this size.
        noise = 2e-15 * np.sqrt(len(usable)) * float(abs(data.values).max())
        self.rank = int(np.sum(self.values > max(noise, 1e-14 * self.values.max(initial=0))))

    def model(self, order: int, stable: bool) -> Realization:
        U, half = self.U[:, :order], len(self.points)
        omega = self.points[:, None]
        moved = np.vstack([omega * U[half:], -omega * U[:half]])
        directions = np.vstack([self.directions, 0 * self.directions])
        # A response that grows like s has a pole at infinity, which shows as a column of U among the directions.
        # Replacing s by s / (1 + s / far) brings it to -far, and hardly moves the others.
        if order and la.subspace_angles(U, directions).min() < 1 / FAR:
            U = U - moved / (FAR * self.points.max())
        solution = least_squares(np.hstack([U, directions]), moved)
        dual = Realization(
            solution[:order].T, solution[order:].T, np.zeros((0, order)), np.zeros((0, len(solution) - order))
        ).scaled()
        if stable and not all_stable(dual.A, False):
            dual = mirrored(dual)
        data = self.data.transposed()
        dual = data.fitted(dual.A, dual.B)
        dual = refit(dual, data.points, data.values, data.D is None, data.weights) if min(dual.shape) > 1 else dual
        return dual if self.flipped else transposed(dual)
