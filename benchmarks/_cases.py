"""The cases that have a baseline, each with the peers that it needs."""

import jax

from benchmarks import _adao, _batch, _grid, _gridpp, _marine, _profiles, _retrievals
from benchmarks._contest import row

CASES = {
    "grid": (_grid.contest, ()),
    "towns": (_grid.towns, ()),
    "gridpp": (_gridpp.contest, ("gridpp", "titanlib")),
    "batch": (_batch.contest, ()),
    "batch-own-operators": (_batch.own_operators, ()),
    "batch-untuned": (_batch.untuned, ()),
    "batch-retrievals": (_retrievals.contest, ()),
    "order-3": (_profiles.order_3, ()),
    "order-3-gemm": (_profiles.order_3_gemm, ()),
    "order-3-gaps": (_profiles.order_3_with_gaps, ()),
    "markov": (_profiles.markov, ()),
    "markov-gemm": (_profiles.markov_gemm, ()),
    "adao": (_adao.contest, ("adao",)),
    "marine": (_marine.contest, ("marine_qc",)),
}


def run_case(name: str, quick: bool, cpu_devices: int) -> str:
    jax.config.update("jax_enable_compilation_cache", False)
    if name.startswith("batch"):
        jax.config.update("jax_num_cpu_devices", cpu_devices)
    return row(CASES[name][0](quick), quick=quick)
