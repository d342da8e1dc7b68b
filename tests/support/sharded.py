"""A batch and a split analysis on several CPU devices, each checked against NumPy.

``python -m tests.support.sharded DEVICES`` runs alone, and ``… DEVICES PORT RANK`` as one of two
processes.
"""

import sys

import jax
import numpy as np

import varqc
from tests.support.problems import LONG, assert_close, line


def main(devices, port=None, rank=None):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", devices)
    if port is not None:
        jax.distributed.initialize(
            f"127.0.0.1:{port}",
            num_processes=2,
            process_id=rank,
            coordinator_bind_address=f"127.0.0.1:{port}",
            cluster_detection_method="deactivate",
            initialization_timeout=120,
        )
    problems = [line(seed, bad=[seed]) for seed in range(11)]
    B = varqc.DenseCovariance(problems[0].B)
    batch = varqc.analyse_batch(
        varqc.Members([one.background for one in problems]),
        B,
        varqc.Members([one.observations() for one in problems]),
        schedule=LONG,
        chunk_size=2,
    )
    assert_close(batch.state, [one.reweighted()[0] for one in problems], 1e-8)

    one, odd = problems[3], slice(19)
    sets = varqc.Observations(one.y[odd], one.sigma[odd], one.H[odd], name="y")
    result = varqc.analyse(one.background, B, sets, schedule=LONG, devices=jax.devices())
    state, pge = one.reweighted(odd)
    assert_close(result.state, state, 1e-8)
    assert_close(result.feedback["y"].pge, pge, 1e-8)
    if port is None:
        split = jax.jit(lambda sets: varqc.analyse(one.background, B, sets, devices=jax.devices()))
        assert "all-reduce" in split.lower(sets).compile().as_text()
    print(jax.device_count(), jax.process_count(), np.asarray(batch.status.converged).sum())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
