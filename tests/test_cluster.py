import os

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import random_system

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.runtime.work import Work

POINTS = 1j * np.geomspace(0.1, 100, 7)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def calls(client, monkeypatch):
    """What the client is asked to send and to run."""
    seen = {"scatter": [], "submit": []}
    for name in seen:

        def recorded(first, *arguments, name=name, call=getattr(client, name), **options):  # noqa: B008
            seen[name].append(first)
            return call(first, *arguments, **options)

        monkeypatch.setattr(client, name, recorded)
    return seen


@pytest.mark.parametrize("method", ["balanced", "irka"])
def test_sparse_reduction(client, calls, method):
    sys = zoo.heat_2d(45)
    np.testing.assert_allclose(
        sys.reduce(4, method=method, executor=client)(POINTS), sys.reduce(4, method=method)(POINTS), rtol=1e-7
    )
    sent = [id(box.value) for box in calls["scatter"]]
    assert 0 < len(sent) == len(set(sent)) < len(calls["submit"])


def test_sweep_l1_and_compare(client, calls):
    heat, small = zoo.heat_2d(45), random_system(1)
    jobs = [
        lambda **where: mor.frequency_response(heat, POINTS.imag, **where).frdata,
        lambda **where: small.reduce(2, method="l1", **where)(POINTS),
        lambda **where: [row.hinf for row in mor.compare(small, 3, ["balanced", "hankel", "irka"], **where)],
    ]
    for job in jobs:
        before = len(calls["submit"])
        np.testing.assert_allclose(job(executor=client), job(), rtol=1e-9)
        assert len(calls["submit"]) > before


def test_a_worker_dies_during_a_reduction(client, monkeypatch):
    sys, submit, count = zoo.heat_2d(45), client.submit, iter(range(10**6))
    before = set(client.run(os.getpid).values())

    def fatal(*arguments, **options):
        future = submit(*arguments, **options)
        if next(count) == 3:
            os.kill(min(before), 9)
        return future

    monkeypatch.setattr(client, "submit", fatal)
    np.testing.assert_allclose(sys.reduce(4, executor=client)(POINTS), sys.reduce(4)(POINTS), rtol=1e-7)
    assert min(before) not in client.run(os.getpid, on_error="ignore").values()


def test_data_is_sent_again_when_every_worker_has_lost_it(client):
    matrix = np.arange(4.0).reshape(2, 2)
    client.wait_for_workers(2)
    work = Work.of(client)
    assert work.map(np.dot, matrix, [1.0])[0].sum() == 6
    for pid in client.run(os.getpid).values():
        os.kill(pid, 9)
    assert work.map(np.dot, matrix, [2.0])[0].sum() == 12
