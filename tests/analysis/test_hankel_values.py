import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from support import data, diagonal, to_dense

import ctrlmor as mor
import systems_zoo as zoo


def published_and_ours(name, dt=0):
    path = data(f"slicot/{name}.mat")
    published = np.sort(scipy.io.loadmat(path)["hsv"].ravel())[::-1]
    count = np.sum(published >= 1e-9 * published[0])
    return published[:count], mor.hsv(mor.load(path, dt=dt))[:count]


@pytest.mark.parametrize("name", ["beam", "build", "iss", "heat-cont"])
def test_published_values(name):
    published, ours = published_and_ours(name)
    np.testing.assert_allclose(ours, published, rtol=1e-6)


def test_published_values_of_the_discrete_model():
    published, ours = published_and_ours("heat-disc", dt=1)
    # The 13th published value is itself 2.5e-6 above the true one, which is from the model's
    # closed-form modes in 40-digit arithmetic.
    np.testing.assert_allclose(np.delete(ours, 12), np.delete(published, 12), rtol=1e-6)
    assert ours[12] == pytest.approx(1.42720985e-10, rel=1e-5)


def test_values_below_rounding_error_stay_real_and_sorted():
    poles = -np.arange(1.0, 21)
    values = mor.hsv(diagonal(poles))
    assert values.dtype == float and len(values) == 20 and (values >= 0).all() and (np.diff(values) <= 0).all()
    np.testing.assert_allclose(values, la.eigvalsh(-1 / np.add.outer(poles, poles))[::-1], atol=1e-14)


def test_sparse_values():
    sys = zoo.advection_diffusion(24, 2, 2)
    exact = mor.hsv(to_dense(sys))
    count = np.sum(exact > 1e-8 * exact[0])
    np.testing.assert_allclose(mor.hsv(sys)[:count], exact[:count], rtol=1e-5)


def test_sparse_model_with_a_fast_eigenvalue_cluster():
    sys = mor.dss(-2 * sp.eye_array(900), np.ones(900), np.ones(900))
    np.testing.assert_allclose(mor.hsv(sys), [225])
