"""The conformance check of a penalty."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats, cast
from varqc.penalties import Penalty
from varqc.testing._expect import expect, expect_close, largest, on_host, running

_Answers = dict[str, Any]
"""``cost``, ``gradient``, ``weight``, and ``pge`` where the penalty has one."""
_Evaluate = Callable[[Floats], _Answers]

_ROUNDING = 1e-9
_STEP = 1e-6
_TINY, _HUGE = 1e-6, 1e6


def check_penalty(
    penalty: Penalty,
    *,
    shape: tuple[int, ...] = (4, 3),
    without: Callable[[int], Penalty] | None = None,
    varied: Penalty | None = None,
    seed: int = 0,
) -> None:
    """Check a penalty on random departures, from well inside its core to far out in its tails.

    The properties are ``jit``, ``shape``, ``zero at zero``, ``finite``, ``gradient``,
    ``weights``, ``missing equals deleted``, ``float32``, ``vmap`` and ``recompilation``.

    Args:
        penalty: The penalty. Its float parameters are traced, as they are in an analysis.
        shape: The shape of its departures, such as (reports, levels), with two or more levels.
        without: ``without(i)`` builds the same penalty with position i of the last axis deleted.
            Needed where parameters vary along that axis, as a correlation matrix does.
        varied: The same penalty built with other parameter values. If given, it must run in the
            program that was compiled for ``penalty``.
        seed: For the random departures.

    Raises:
        AssertionError: Its message starts with the property that failed.
    """
    if not shape or shape[-1] < 2 or 0 in shape:
        raise ValueError(f"shape is {shape}, but needs two or more values on its last axis.")
    rng = np.random.default_rng(seed)
    samples: list[Floats] = [spread * rng.normal(size=shape) for spread in (0.5, 2.0, 5.0)]
    samples.append(np.where(rng.random(shape) < 0.25, samples[2], samples[0]))
    traces = 0

    @jax.jit
    def program(penalty: Penalty, z: jax.Array) -> _Answers:
        nonlocal traces
        traces += 1
        return _answers(penalty, z)

    def evaluator(penalty: Penalty, name: str, what: str, dtype: Any = np.float64) -> _Evaluate:
        def evaluate(z: Floats) -> _Answers:
            with running(name, what):
                return on_host(program(cast(penalty, dtype), z.astype(dtype)))

        return evaluate

    with jax.enable_x64(True):
        evaluate = evaluator(penalty, "jit", "evaluating the penalty with its parameters traced")
        _check_origin(evaluate, shape)
        _check_finite(evaluate, samples, "finite")
        for z in samples:
            _check_gradient(evaluate, z, rng.normal(size=shape))
            _check_weights(evaluate(z), z)

        near = evaluate(np.full(shape, _TINY)), evaluate(np.full(shape, -_TINY))
        problem = "a weight near z = 0 is negative, so the cost is not least there; centre it"
        expect([own["weight"] >= -_ROUNDING for own in near], "weights", problem)

        if varied is not None:
            evaluator(varied, "recompilation", "evaluating the varied penalty")(samples[0])
            problem = "new parameter values compile a new program; store them as floats or arrays"
            expect(traces == 1, "recompilation", problem)

        level = (shape[-1] - 1) // 2
        what = "deleting a level (which needs without=, if parameters vary by level)"
        shorter = penalty if without is None else without(level)
        _check_missing(evaluate, evaluator(shorter, "missing equals deleted", what), samples, level)

        single = evaluator(penalty, "float32", "evaluating the penalty in float32", np.float32)
        _check_finite(single, samples, "float32")
        for key, answer in single(samples[0]).items():
            expect(answer.dtype == np.float32, "float32", f"the {key} comes out as {answer.dtype}")

        _check_batch(cast(penalty, np.float64), evaluate, samples)


def _answers(penalty: Penalty, z: jax.Array) -> _Answers:
    cost, transpose = jax.vjp(penalty.cost, z)
    (gradient,) = transpose(jnp.ones_like(cost))
    answers = {"cost": cost, "gradient": gradient, "weight": penalty.weight(z)}
    return answers | ({"pge": penalty.pge(z)} if hasattr(penalty, "pge") else {})


def _check_origin(evaluate: _Evaluate, shape: tuple[int, ...]) -> None:
    at_zero = evaluate(np.zeros(shape))
    for key, answer in at_zero.items():
        wanted = shape[: answer.ndim] if key == "cost" else shape
        expect(answer.shape == wanted, "shape", f"the {key} has shape {answer.shape} for z {shape}")
        expect(np.isfinite(answer), "finite", f"the {key} is NaN or infinite at z = 0")
    cost = at_zero["cost"]
    expect_close(cost, 0 * cost, "zero at zero", "the cost at z = 0 is not zero", within=1e-12)


def _check_finite(evaluate: _Evaluate, samples: list[Floats], name: str) -> None:
    one_huge = samples[0].copy()
    one_huge[..., 0] = _HUGE
    for z in (*samples, one_huge, -one_huge, np.full_like(one_huge, _HUGE)):
        for key, answer in evaluate(z).items():
            problem = f"the {key} is NaN or infinite where |z| reaches {largest(z):.3g}"
            expect(np.isfinite(answer), name, problem)


def _check_gradient(evaluate: _Evaluate, z: Floats, direction: Floats) -> None:
    here = evaluate(z)
    ahead, behind = (evaluate(z + step * direction)["cost"] for step in (_STEP, -_STEP))
    terms = here["gradient"] * direction
    within = 1e-6 * (1 + np.linalg.norm(terms)) + 1e-8 * np.abs(here["cost"]).sum()
    problem = "autodiff differs from finite differences"
    slope = (ahead - behind).sum() / (2 * _STEP)
    expect_close(terms.sum(), slope, "gradient", problem, within=within)


def _check_weights(answers: _Answers, z: Floats) -> None:
    weight, independent = answers["weight"], answers["cost"].shape == z.shape
    expect(weight >= -_ROUNDING, "weights", "a weight is negative")
    if independent:
        problem, within = "weight × z differs from the gradient", _ROUNDING * largest(z)
        expect_close(weight * z, answers["gradient"], "weights", problem, within=within)
    if "pge" in answers:
        pge = answers["pge"]
        expect(np.abs(pge - 0.5) <= 0.5 + _ROUNDING, "weights", "a PGE is outside [0, 1]")
        # Not equality: where gross errors are not flat, a wrong datum keeps some weight.
        expect(weight >= 1 - pge - _ROUNDING, "weights", "a weight is under 1 − PGE")


def _check_missing(
    evaluate: _Evaluate, evaluate_shorter: _Evaluate, samples: list[Floats], level: int
) -> None:
    name = "missing equals deleted"
    nothing = evaluate(np.full_like(samples[0], np.nan))
    for key in ("cost", "gradient", "weight"):
        expect(np.abs(nothing[key]) <= 1e-12, name, f"the {key} of missing data is not zero")

    for z in samples:
        gapped = z.copy()
        gapped[..., level] = np.nan
        missing, deleted = evaluate(gapped), evaluate_shorter(np.delete(z, level, axis=-1))
        for key, wanted in deleted.items():
            if key == "cost":
                actual, wanted = missing[key].sum(), wanted.sum()
            else:
                actual = np.delete(missing[key], level, axis=-1)
            within = _ROUNDING * (1 + largest(wanted))
            expect_close(actual, wanted, name, f"the {key} differs", within=within)
        for key in ("gradient", "weight"):
            problem = f"the {key} of a missing level is not zero"
            expect(missing[key][..., level] == 0, name, problem)

        if z.ndim > 1:
            actual = evaluate(np.concatenate([gapped[:1], z[1:]]))["gradient"]
            wanted = np.concatenate([missing["gradient"][:1], evaluate(z)["gradient"][1:]])
            problem = "a gap in one report changes the gradient of another"
            expect_close(actual, wanted, name, problem, within=_ROUNDING * (1 + largest(wanted)))


def _check_batch(penalty: Penalty, evaluate: _Evaluate, samples: list[Floats]) -> None:
    def as_minimised(penalty: Penalty, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        penalty = penalty.prepared(z).reviewed(z)
        return penalty.cost(z), penalty.curvature(z, jnp.ones_like(z))

    with running("vmap", "evaluating a batch"):
        cost, curvature = jax.jit(jax.vmap(as_minimised, (None, 0)))(penalty, np.stack(samples))
    loop = [evaluate(z)["cost"] for z in samples]
    within = _ROUNDING * (1 + largest(loop))
    expect_close(cost, loop, "vmap", "a batch differs from a loop", within=within)
    expect(np.asarray(curvature) >= -_ROUNDING, "weights", "the curvature is negative or NaN")
