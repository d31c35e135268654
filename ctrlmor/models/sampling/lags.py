"""Delays in samples."""

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix
from ctrlmor.models.delayed import Delayed

# A delay this close to a whole number of samples, as a share of itself or of a sample, is one.
WHOLE = 1e-9


def in_samples(delays: Array, period: float) -> tuple[Array, Array]:
    """Whole samples, and the shares of one that are left."""
    samples = np.asarray(delays, float) / period
    nearest = np.round(samples)
    samples = np.where(abs(samples - nearest) <= WHOLE * np.maximum(samples, 1), nearest, samples)
    return np.floor(samples).astype(int), samples - np.floor(samples)


def with_taps(terms: Matrix, n: int, m: int, taps: Array, late: Array, period: float) -> Delayed:
    """A discrete system, from (x[k + 1], parts of y[k]) = terms @ (x[k], taps).

    A row of `taps` is a signal, counted through (x, u), and the samples by which it is delayed. A row of `late` is the
    output that a part is added to, and its delay. Taps on one signal share a line, as do parts of one output.
    """
    terms, p = sp.csc_array(terms), int(late[:, 0].max(initial=-1)) + 1
    used = np.flatnonzero(np.diff(terms.indptr)[n:])
    lines = sorted({(signal, lag) for signal, lag in taps[used].tolist() if lag})
    exits = sorted({(output, lag) for output, lag in late.tolist() if lag})
    k = len(lines) + len(exits)
    # Columns are (x, u, w) and rows (x, y, z). An entry with no lag is the signal itself.
    column = {(signal, 0): signal for signal in range(n + m)} | {tap: n + m + j for j, tap in enumerate(lines)}
    row = {(output, 0): n + output for output in range(p)} | {
        end: n + p + len(lines) + j for j, end in enumerate(exits)
    }
    links, delays = sp.dok_array((n + p + k, n + m + k)), np.zeros(k)
    for j, (entries, (signal, lag)) in enumerate([(lines, tap) for tap in lines] + [(exits, end) for end in exits]):
        before = max((other for own, other in entries if own == signal and other < lag), default=0)
        delays[j] = (lag - before) * period
        place = (n + p + j, column[signal, before]) if entries is lines else (row[signal, before], n + m + j)
        links[place] = 1
    columns = [*range(n), *(column[tuple(tap)] for tap in taps[used].tolist())]
    rows = [*range(n), *(row[tuple(end)] for end in late.tolist())]
    spread, read = sp.eye_array(n + p + k, format="csc")[:, rows], sp.eye_array(n + m + k, format="csr")[columns]
    whole = sp.csr_array(spread @ terms[:, np.append(np.arange(n), n + used)] @ read + links)
    return Delayed(whole[:n, :n].toarray(), whole[:n, n:], whole[n:, :n], whole[n:, n:], None, period, delays)
