"""Bad input and work that is too large are refused with a message that names the cause."""

import numpy as np
import pytest

import varqc
from tests.support.problems import line
from varqc import (
    CorrelatedFlat,
    DenseCovariance,
    GaussianFlat,
    GridCovariance,
    Interpolation,
    LatLonGrid,
    Observations,
    Schedule,
    analyse,
)

EYE, Y = np.eye(3), np.zeros(3)
GRID = LatLonGrid(lat=[40, 50], lon=[0, 10])
LEVELS = LatLonGrid(lat=[40, 50], lon=[0, 10], pressure=[1000, 500])
INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


def run(sets, background=Y, **options):
    return analyse(background, DenseCovariance(EYE), sets, **options)


REFUSALS = {
    r"sigma is 0, but must be positive": lambda: Observations(Y, 0.0, EYE),
    r"sigma of 'a' is -1 at index \[1\]": lambda: Observations(Y, [1, -1, 1], EYE, name="a"),
    r"sigma is nan at index \[2\]": lambda: Observations(Y, [1, 1, np.nan], EYE),
    r"sigma is -2, but must be positive": lambda: GridCovariance(GRID, sigma=-2, length=100),
    r"values is inf at index \[0\]": lambda: Observations([np.inf, 0, 0], 1, EYE),
    r"values must be a number": lambda: Observations(["a"], 1, EYE),
    r"prior \(A\) is 1, .* \[0, 1\)": lambda: GaussianFlat(prior=1),
    r"prior \(A\) is -0.1": lambda: varqc.JointFlat(prior=-0.1),
    r"prior \(A\) is nan": lambda: CorrelatedFlat(EYE, prior=np.nan),
    r"half_width \(l\) is 0": lambda: GaussianFlat(half_width=0),
    r"instance of a Penalty": lambda: Observations(Y, 1, EYE, penalty=GaussianFlat),
    # Shapes
    r"sigma has shape \(2,\).*\(3,\)": lambda: Observations(Y, [1, 1], EYE),
    r"prior has shape \(2,\)": lambda: Observations(Y, 1, EYE, penalty=GaussianFlat(prior=[0, 0])),
    r"is for 2 levels": lambda: Observations([Y], 1, EYE, penalty=CorrelatedFlat(np.eye(2))),
    r"returns shape \(2,\).*shape \(3,\)": lambda: run(Observations(Y, 1, EYE[:2])),
    r"shape \(3, 2\), but the state has 3": lambda: run(Observations(Y, 1, EYE[:, :2])),
    r"increments of shape \(3,\).*shape \(4,\)": lambda: run([], np.zeros(4)),
    r"grid has shape \(2, 2\)": lambda: run(Observations(0, 1, Interpolation(GRID, lat=45, lon=5))),
    r"must be square": lambda: DenseCovariance([1, 2]),
    r"lat \(2,\), lon \(3,\) do not match": lambda: Interpolation(GRID, lat=[45, 45], lon=Y),
    # Matrices
    r"correlation is not positive definite.*-0.8": lambda: CorrelatedFlat(INDEFINITE),
    r"correlation\[1\] is not positive definite": lambda: CorrelatedFlat([EYE, np.ones((3, 3))]),
    r"diagonal of correlation is 2": lambda: CorrelatedFlat(2 * EYE),
    r"must be symmetric": lambda: CorrelatedFlat(np.tril(INDEFINITE)),
    r"not positive semi-definite": lambda: DenseCovariance(INDEFINITE),
    r"not symmetric": lambda: DenseCovariance(np.tril(INDEFINITE)),
    # Geometry
    r"1 of 2 points are outside": lambda: Interpolation(GRID, lat=[45, 60], lon=5),
    r"given by pressure, lat, lon": lambda: Interpolation(LEVELS, lat=45, lon=5),
    r"lat must rise or fall strictly": lambda: LatLonGrid(lat=[0, 2, 1], lon=[0, 1]),
    r"needs a vertical length": lambda: GridCovariance(LEVELS, sigma=1, length=100),
    r"length is 0": lambda: GridCovariance(GRID, sigma=1, length=0),
    r"soar, gaussian": lambda: GridCovariance(GRID, sigma=1, length=1, correlation="box"),
    # Options
    r"order is -1": lambda: CorrelatedFlat(EYE, order=-1),
    r"varqc is -1": lambda: Schedule(varqc=-1),
    r"solver is 'newton'": lambda: Schedule(solver="newton"),
    r"Two observation sets are named": lambda: run([Observations(Y, 1, EYE, name="a")] * 2),
    r"needs linear operators": lambda: run(
        Observations(Y, 1, lambda x: x**2), schedule=Schedule(solver="conjugate")
    ),
    r"declared linear": lambda: run(
        Observations(Y + 2, 1, varqc.FunctionOperator(lambda x: x + x**2, linear=True)),
        Y + 0.5,
        schedule=Schedule(varqc=0),
    ),
    # Limits
    r"2\^21 terms.*2\^20.*Use order 10": lambda: CorrelatedFlat(np.eye(21), order="exact"),
    r"4,087,976 terms.*2\^20.*Use order 3": lambda: CorrelatedFlat(np.eye(100), order=4),
    r"20,001 points.*20,000.*GridCovariance": lambda: DenseCovariance(
        np.broadcast_to(1.0, (20_001, 20_001))
    ),
    r"needs about .* GB.*units": lambda: GridCovariance(
        LatLonGrid(lat=[40, 50], lon=[0, 1, 10]), sigma=1, length=1e-8
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises(varqc.InputError, match=message):
        REFUSALS[message]()


def test_twenty_levels_are_within_the_limit():
    assert CorrelatedFlat(np.eye(20), order="exact").order == "exact"


def test_a_nan_in_the_background_that_an_observation_reads_is_named():
    problem = line()
    problem.background[4] = np.nan
    readers = np.flatnonzero(problem.H[:, 4])
    message = rf"background is NaN.*{readers.size} of .*'line'.*index \[{readers[0]}\]"
    with pytest.raises(varqc.InputError, match=message):
        problem.analyse()


def test_a_run_that_exceeds_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("varqc._memory.machine_bytes", lambda: 1000)
    with pytest.raises(varqc.InputError, match=r"3 values.*needs about.*machine has.*float32"):
        run(Observations(np.zeros(7), 1, np.ones((7, 3))))


def test_a_background_too_large_for_memory_is_refused_before_it_is_copied():
    with pytest.raises(varqc.InputError, match=r"1,000,000,000,000 values needs about .* GB"):
        varqc.analyse(np.broadcast_to(0.0, (10**6, 10**6)), varqc.DenseCovariance([[1]]), [])
