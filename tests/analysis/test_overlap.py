"""Sharing a batch among threads on one CPU device."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from varqc._algebra import whitening
from varqc.analysis import _chunks
from varqc.analysis._overlap import may_overlap


@pytest.mark.parametrize(
    ("function", "safe"),
    [
        (jnp.sin, True),
        (whitening, True),
        (jnp.linalg.cholesky, False),
        (jnp.fft.fft, False),
        (lambda a: jax.pure_callback(np.sin, a, a), False),
    ],
)
def test_only_a_self_contained_program_is_shared_among_threads(function, safe):
    assert may_overlap(jax.jit(function), (), (jax.device_put(np.ones((3, 2, 2))),)) == safe


def test_a_setting_of_one_thread_is_not_lost_in_others():
    with jax.enable_x64(not jax.config.jax_enable_x64):
        assert not may_overlap(jax.jit(jnp.sin), (), (jax.device_put(np.ones(2)),))


def test_threads_give_each_member_its_own_answer(monkeypatch):
    threads, done, copy = set(), [], _chunks.copy_rows
    monkeypatch.setattr(_chunks, "cores", lambda: 3)
    monkeypatch.setattr("varqc._threads.cores", lambda: 3)
    monkeypatch.setattr(
        _chunks, "copy_rows", lambda *given: threads.add(threading.get_ident()) or copy(*given)
    )
    backgrounds = np.arange(100.0)[:, None]
    datum = varqc.Observations([1.0], 1.0, [[1.0]], penalty=varqc.Gaussian())
    batch = varqc.analyse_batch(
        varqc.Members(backgrounds),
        np.eye(1),
        datum,
        schedule=varqc.Schedule(varqc=0),
        progress=lambda count, total: done.append(count),
    )
    np.testing.assert_allclose(batch.state, (backgrounds + 1) / 2)
    assert done == [34, 68, 100]
    assert threads - {threading.get_ident()}
