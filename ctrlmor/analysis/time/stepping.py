"""Exact steps from sample to sample. An adaptive integrator would have to follow every mode that rings between them."""

from typing import NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.exponential import flow_change
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization


class Stepper(NamedTuple):
    """For a dense model with E = I, and so many `samples`, `step` apart."""

    model: Realization
    step: float
    samples: int

    @classmethod
    def of(cls, model: Model, times: Array) -> "Stepper | None":
        plain, step = model.rational, float(times[-1] - times[0]) / (len(times) - 1)
        if plain is None or plain.large or plain.E is not None or not np.allclose(np.diff(times), step, 1e-9, 0):
            return None
        return cls(plain.densified(), step, len(times))

    def transient(self, directions: Array, state: Array | None, impulse: bool) -> tuple[Array, Array]:
        steps, kicks = directions * (not impulse), directions * impulse
        start = self.model.B @ kicks + (0 if state is None else state[:, None])
        return self._run(np.broadcast_to(steps, (self.samples, *steps.shape)), start), (self.model.D @ kicks).any(
            axis=1
        )

    def forced(self, U: Array, state: Array | None) -> Array:
        return self._run(U.T[:, :, None], np.zeros((self.model.n, 1)) if state is None else state[:, None])[:, 0]

    def _run(self, U: Array, x: Array) -> Array:
        """U is samples by inputs by runs, and linear between the samples. It and its slope are states too."""
        model = self.model.as_origin().scaled()
        (n, m), x = model.B.shape, model.known_bases()[1].T @ x
        units = norm1(model.B) * self.step or 1.0
        whole = np.eye(n + 2 * m, k=m)
        whole[:n] = np.hstack([model.A, model.B / units, np.zeros((n, m))]) * self.step
        change = flow_change(whole)
        own, driven = np.ascontiguousarray(change[:n, :n]), change[:n, n:] * units
        outputs = model.D @ U
        for output, drive in zip(outputs, np.hstack([U, np.diff(U, axis=0, append=U[-1:])])):
            output += model.C @ x
            x = x + own @ x + driven @ drive
        return np.moveaxis(outputs, 0, -1)
