"""Physical test models, and responses of them by refined solves that share no code with the package."""

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import ctrlmor as mor

EI, RHO_A = 175.0, 3.14
# βL of the first five bending modes.
CLAMPED, FREE = (1.8751, 4.6941, 7.8548, 10.9955, 14.1372), (4.7300, 7.8532, 10.9956, 14.1372, 17.2788)


def beam_matrices(elements, free=False):
    """M, K, B and C of an Euler-Bernoulli beam of 1 m, with the force at its tip."""
    h = 1 / elements
    lever = np.outer([1, h, 1, h], [1, h, 1, h])
    k = EI / h**3 * lever * np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = RHO_A * h / 420 * lever * [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    dofs = 2 * np.arange(elements)[:, None] + np.arange(4)
    places, kept = (np.repeat(dofs, 4, axis=1).ravel(), np.tile(dofs, 4).ravel()), slice(0 if free else 2, None)
    M, K = (sp.csc_array((np.tile(X.ravel(), elements), places))[kept][:, kept] for X in (m, k))
    n = M.shape[0]
    return M, K, np.eye(1, n, n - 2).T, np.eye(1, n, 0 if free else n - 2)


def beam(elements, free=False, beta=1e-4, alpha=0.0):
    M, K, B, C = beam_matrices(elements, free)
    return mor.mechss(M, alpha * M + beta * K, K, B, C)


def first_order(sys):
    return mor.dss(sys.A, sys.B, sys.C, sys.D, sys.E)


def resonances(free=False):
    return np.array(FREE if free else CLAMPED) ** 2 * np.sqrt(EI / RHO_A)


def springs(stiffness, grounded):
    """A chain; the first spring ties it to the ground, or is left out."""
    k = np.array(stiffness, float)
    k[0] *= grounded
    return np.diag(k + np.append(k[1:], 0)) - np.diag(k[1:], 1) - np.diag(k[1:], -1)


def refined_response(sys, omega):
    """Shape (frequencies, outputs, inputs), with residuals in extended precision."""
    A = sp.csc_array(sys.A)
    E = sp.csc_array(sp.eye_array(A.shape[0]) if isinstance(sys, ct.StateSpace) else sys.E)
    result = []
    for s in np.exp(1j * np.asarray(omega) * sys.dt) if sys.dt else 1j * np.asarray(omega):
        lu, X = splu(sp.csc_array(s * E - A)), np.zeros(sys.B.shape, np.clongdouble)
        for _ in range(8):
            X = X + lu.solve((sys.B - s * (E @ X) + A @ X).astype(complex))
        result.append((sys.C @ X).astype(complex) + sys.D)
    return np.array(result)


def refined_error(sys, rom, omega):
    return np.linalg.norm(refined_response(sys, omega) - refined_response(rom, omega), 2, axis=(1, 2)).max()
