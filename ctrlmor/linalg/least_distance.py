"""The point of a polyhedron that is nearest to the origin."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array


def least_distance(G: Array, room: Array) -> Array | None:
    """The shortest z with G z <= room, or None if the solver finds none.

    Clarabel is called directly because it returns its status, which cvxpy would issue as a warning.
    """
    import clarabel

    if (room >= 0).all():
        return np.zeros(G.shape[1])
    lengths = la.norm(G, axis=1)
    # The answer lies in the span of the rows, and there are often far fewer rows than columns.
    Q, R = la.qr((G / lengths[:, None]).T, mode="economic")
    worst_violation = float(np.max(-room / lengths))
    unknowns = Q.shape[1]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        2 * sp.eye_array(unknowns, format="csc"),
        np.zeros(unknowns),
        sp.csc_array(R.T),
        room / lengths / worst_violation,
        [clarabel.NonnegativeConeT(len(room))],
        settings,
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    return worst_violation * Q @ np.array(solution.x)
