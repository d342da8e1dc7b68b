"""A batch equals a loop: on one device, on several, and in two processes."""

import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.problems import DATA, LONG, SOLVERS, assert_close, line
from varqc import Members
from varqc.analysis._members import stacked

PROBLEM = line(bad=[3])
B = varqc.DenseCovariance(PROBLEM.B)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_members_may_differ_in_everything_and_in_their_numbers_of_data(solver):
    problems, counts, seen = [line(seed, bad=[1]) for seed in range(5)], [7, 20, 0, 13, 1], []
    for seed, one in enumerate(problems):
        one.B = one.B * (1 + seed / 4)
    sets = [
        varqc.Observations(one.y[:n], one.sigma[:n], one.H[:n], name="y")
        for one, n in zip(problems, counts, strict=True)
    ]
    batch = varqc.analyse_batch(
        Members(np.array([one.background for one in problems])),
        Members([varqc.DenseCovariance(one.B) for one in problems]),
        Members(sets),
        schedule=SOLVERS[solver],
        chunk_size=2,
        progress=lambda *counts: seen.append(counts),
    )
    assert seen == [(2, 5), (4, 5), (5, 5)] and batch.status.ok.all()
    for index, (one, n) in enumerate(zip(problems, counts, strict=True)):
        state, pge = one.reweighted(slice(n))
        member = batch.member(index)
        assert_close(member.state, state, 1e-8)
        assert_close(member.feedback["y"].pge, [*pge, *[np.nan] * (DATA - n)], 1e-8)


def test_a_sweep_in_which_one_bad_member_spoils_no_other():
    priors = [0.001, 0.2, 1.5, 0.0]
    batch = varqc.analyse_batch(
        PROBLEM.background, B, Members(priors, PROBLEM.observations), schedule=LONG
    )
    assert batch.status.ok.tolist() == [True, True, False, True]
    with pytest.raises(varqc.MinimisationError, match=r"member \[2\]"):
        batch.status.raise_if_failed()
    data = PROBLEM.background, PROBLEM.B, PROBLEM.H, PROBLEM.sigma, PROBLEM.y
    for index in (0, 1):
        assert_close(batch.state[index], oracles.flat_analysis(*data, priors[index])[0], 1e-8)
    assert_close(batch.state[3], PROBLEM.blue(), 1e-8)


def test_members_keep_masks_and_whole_numbers():
    y, rows = np.ma.masked_equal([[1, -999], [3, 4]], -999), jax.numpy.array([[5.0, 6], [7, 8]])
    for members, wanted in [
        (Members(y), [[1, np.nan], [3, 4]]),
        (Members([1, 0], rows.__getitem__), [[7, 8], [5, 6]]),
    ]:
        assert_close(stacked(members, lambda one: one, "y").leaves[0], wanted, 0)


def short(sigma):
    return varqc.Observations(PROBLEM.y[:5], sigma, PROBLEM.H[:5], name="line")


@pytest.mark.parametrize(
    ("background", "observations", "message"),
    [
        (PROBLEM.background, PROBLEM.observations(), "Wrap those"),
        (Members(np.zeros((3, 12))), Members([short(1.0)] * 2), "numbers of members differ"),
        (PROBLEM.background, Members([]), "is empty"),
        (PROBLEM.background, Members([short(1.0), []]), "differ in the structure"),
        (PROBLEM.background, Members([short([1.0]), PROBLEM.observations()]), "Only the number"),
        (Members(np.zeros((3, 5))), PROBLEM.observations(), "must describe the same state"),
    ],
)
def test_bad_batches_are_named(background, observations, message):
    with pytest.raises(varqc.InputError, match=message):
        varqc.analyse_batch(background, B, observations)


def run_together(*commands):
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.support.sharded", *map(str, arguments)],
            cwd=Path(__file__).parents[2],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for arguments in commands
    ]
    try:
        outputs = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), outputs
    return [out.splitlines()[-1] for out, _ in outputs]


@pytest.mark.slow
def test_four_devices():
    assert run_together([4]) == ["4 1 11"]


@pytest.mark.slow
def test_two_processes():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    assert run_together([1, port, 0], [1, port, 1]) == ["2 2 11"] * 2


def test_members_do_not_each_hold_a_copy_of_what_they_share():
    def state(y, covariance, H):
        # A preconditioner depends on which values are missing, so each member has its own.
        sets, plain = varqc.Observations(y, 1, H), varqc.Schedule(precondition=False)
        return varqc.analyse(np.zeros(300), covariance, sets, schedule=plain).state

    H = np.ones((400, 300))
    arguments = np.ones((16, 400)), varqc.DenseCovariance(np.eye(300)), H
    program = jax.jit(jax.vmap(state, (0, None, None))).lower(*arguments).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4 * H.nbytes


def test_a_large_batch_stops_sooner_and_is_within_a_small_part_of_the_error():
    values = PROBLEM.y + PROBLEM.sigma * np.random.default_rng(0).normal(size=(300, DATA))

    def solved(count):
        sets = Members(values[:count], lambda y: varqc.Observations(y, PROBLEM.sigma, PROBLEM.H))
        return varqc.analyse_batch(PROBLEM.background, B, sets)

    few, many = solved(20), solved(300)
    assert many.status.converged.all()
    assert many.status.iterations[:20].sum() < 0.75 * few.status.iterations.sum()
    assert np.abs(many.state[:20] - few.state).max() < 0.02 * np.min(PROBLEM.sigma)
