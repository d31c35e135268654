"""Pairs (A, B) with given poles whose states are orthonormal signals: Laguerre and Kautz bases."""

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array


def orthonormal_pair(poles: Array, directions: Array, discrete: bool = False) -> tuple[Array, Array]:
    """A cascade of all-pass sections, with A upper quasi-triangular and a gramian of I.

    `poles` has one of each conjugate pair, and may repeat. Each has a row of `directions`, the
    mix of inputs that drives it.
    """
    if discrete:
        poles = (poles - 1) / (poles + 1)
    blocks, rows = [np.zeros((0, 0))], [np.zeros((0, directions.shape[1]))]
    for pole, direction in zip(poles, directions):
        sigma, size, unit = -pole.real, abs(pole), direction / np.linalg.norm(direction)
        blocks.append(np.array([[-2 * sigma, -size], [size, 0]] if pole.imag else [[-sigma]]))
        rows.append(np.outer([2 * np.sqrt(sigma), 0] if pole.imag else [np.sqrt(2 * sigma)], unit))
    B, section = np.vstack(rows), np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    A = la.block_diag(*blocks) - B @ B.T * (section[:, None] < section)
    if not discrete:
        return A, B
    inverse = np.linalg.inv(np.eye(len(A)) - A) * (section[:, None] <= section)
    return 2 * inverse - np.eye(len(A)), 2**0.5 * inverse @ B
