"""How a batch is compiled: in turn and in few kernels on a CPU, and under vmap elsewhere."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import assert_close, line
from varqc.analysis import _chunks, _kernel

pytestmark = pytest.mark.rounding
needs_kernels = pytest.mark.skipif(not _kernel.OPTIONS, reason="This jaxlib has not been tried.")


@pytest.fixture
def however_short(monkeypatch):
    monkeypatch.setattr(_kernel, "_is_worthwhile", lambda run: True)


def _kernels(function, *arguments):
    """How many it is made into. It must give the answer of plain jit."""
    program = jax.jit(
        functools.partial(_kernel.in_few_kernels, function), compiler_options=_kernel.OPTIONS
    )
    lowered = program.lower(*arguments)
    compiled = lowered.compile()
    expected = jax.jit(function)(*arguments)
    jax.tree.map(
        functools.partial(np.testing.assert_allclose, rtol=1e-5), compiled(*arguments), expected
    )
    return lowered.as_text().count("xla_cpu_small_call")


def _every_plain_operation(x, matrix):
    order = (7 * jnp.arange(x.size)) % x.size
    bits = (order << 2 ^ order >> 1) + (order.astype(jnp.uint32) >> 1).astype(order.dtype)
    smooth = jnp.sin, jnp.cos, jnp.tanh, jnp.expm1, jnp.log1p, jnp.log, jnp.sign, jnp.cumsum
    others = jax.nn.sigmoid, jax.lax.rsqrt, jax.nn.softplus, jnp.flip, jnp.copy, jnp.sqrt
    return (
        jnp.stack([f(x) for f in (*smooth, *others)]).T,
        jnp.concatenate([jnp.arctan2(x, 2), x**x, jnp.pad(x, 2), x[order], bits * x.min()]),
        jax.lax.cond(x.max() > 1, lambda: matrix @ x, lambda: x @ matrix),
        jax.lax.scan(lambda a, b: (a + b, jax.lax.clamp(0 * a, b, a)), x, matrix),
        jax.lax.dot_general(x, x[:2], (((), ()), ((), ()))),
        jax.grad(lambda a: jnp.abs(a[2:] * a[:-2]).sum())(x),
    )


@needs_kernels
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [3, 600])
def test_plain_operations_are_one_kernel_and_give_the_same_answers(dtype, size, however_short):
    random = np.random.default_rng(0)
    x, matrix = (random.uniform(0.5, 1.2, shape).astype(dtype) for shape in (size, (size, size)))
    assert _kernels(_every_plain_operation, x, matrix) == 1


@needs_kernels
def test_inputs_may_be_unread_empty_or_passed_on(however_short):
    def function(x, unread, flag, empty, cancelled):
        return x, 2 * x + empty.sum() + jnp.where(False, cancelled, 0), empty, 3.0

    x = np.arange(3.0)
    assert _kernels(function, x, np.ones((2, 2)), np.array(True), np.zeros((0, 3)), x) == 1


@needs_kernels
@pytest.mark.parametrize(
    "run",
    [
        lambda a: (jnp.where(False, a, 0),),
        lambda a: (a.T.T, a + 0, a.reshape(1, -1)),
        lambda a: (a[:0], 2 * a, 2 * a, jnp.ones(2)),
        lambda a: (a.at[0].get(), jax.lax.dynamic_update_slice(a, a[:1], [1]), a),
    ],
)
def test_a_run_may_read_a_constant_and_give_constants_or_its_own_input(run, however_short):
    def function(x):
        return x, [run(jnp.sort(own)) for own in (x, np.ones(3))]

    assert _kernels(function, np.arange(3.0)) >= 2


@needs_kernels
def test_runs_are_found_between_other_operations_and_within_loops_and_branches(however_short):
    def mixed(a):
        return jax.lax.sort(a * a[::-1]) / 3

    def function(x):
        x = jax.lax.while_loop(lambda a: a[0] > 0.1, mixed, x)
        return jax.lax.scan(
            lambda a, k: (jax.lax.switch(k, [mixed, jnp.cos], a), a), x, np.arange(2)
        )

    assert _kernels(mixed, np.arange(3.0)) == 2
    assert _kernels(function, np.array([1.0, 2.0, 0.5])) >= 6


@pytest.mark.parametrize(
    "function",
    [
        jnp.sort,
        jnp.fft.fft,
        jnp.linalg.cholesky,
        lambda a: a @ a,
        lambda a: a.at[jnp.array([0, 0])].add(1),
        lambda a: jax.lax.fori_loop(0, 2, lambda _, b: jnp.sort(b), a),
        lambda a: jax.pure_callback(np.sin, a, a),
        lambda a: a.astype(jnp.bfloat16).astype(a.dtype),
    ],
)
def test_anything_else_is_left_out_of_the_kernels(function, however_short):
    assert _kernels(lambda a: jnp.sin(abs(function(jnp.cos(a)))), 1 - np.eye(3)) >= 2


@needs_kernels
@pytest.mark.slow
def test_members_with_their_own_matrices_are_compiled_so_and_vmap_agrees(monkeypatch):
    problems, texts = [line(seed, bad=[1]) for seed in range(3)], []
    run = _chunks._run_small_in_turn

    def watched(*arguments):
        texts.append(run.lower(*arguments).as_text())
        return run(*arguments)

    watched.eval_shape = run.eval_shape

    def states():
        backgrounds = varqc.Members([one.background for one in problems])
        sets = varqc.Members([varqc.Observations(one.y, one.sigma, one.H) for one in problems])
        return varqc.analyse_batch(backgrounds, problems[0].B, sets).state

    expected = [one.reweighted()[0] for one in problems]
    monkeypatch.setattr(_chunks, "_run_small_in_turn", watched)
    assert_close(states(), expected, 1e-8)
    monkeypatch.setattr(_chunks.Batch, "on_cpu", False)
    monkeypatch.setattr(_chunks.Batch, "_chunk_size", lambda *_: 3)
    assert_close(states(), expected, 1e-8)
    assert ["xla_cpu_small_call" in text for text in texts] == [True]


@pytest.mark.parametrize(("controls", "in_turn"), [(10, True), (300, False)])
def test_members_go_together_only_if_they_share_a_large_matrix(controls, in_turn, monkeypatch):
    def refuse(self, *arguments, **options):
        raise InterruptedError(options["in_turn"])

    monkeypatch.setattr(_chunks.Batch, "map", refuse)
    datum = varqc.Observations([1.0], 1.0, np.ones((1, controls)))
    with pytest.raises(InterruptedError, match=str(in_turn)):
        varqc.analyse_batch(varqc.Members(np.zeros((4, controls))), np.eye(controls), datum)


@pytest.mark.slow
def test_under_vmap_no_work_is_done_that_no_member_needs():
    """XLA would move such work out of the loop that guards it, and then always do it."""
    size = 100
    B = varqc.DiagonalCovariance(sigma=np.ones(size))

    def state(y):
        return varqc.analyse(np.zeros(size), B, varqc.Observations(y, 1.0, np.eye(size))).state

    text = jax.jit(jax.vmap(state)).lower(np.zeros((2, size))).compile().as_text()
    guarded = "_leading_directions)/while", "jit(begin)/while/body/while"
    assert all(name in text for name in guarded)
    loops = [row for row in text.partition("\nENTRY")[2].splitlines() if " while(" in row]
    assert loops and not [name for name in guarded for row in loops if name in row]
