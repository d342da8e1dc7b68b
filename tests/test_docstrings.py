"""The examples in the docstrings run as written, with jax, numpy as np and varqc imported."""

import doctest

import jax
import numpy as np
import pytest

import varqc

PUBLIC = [
    getattr(module, name)
    for module in (varqc, varqc.checks, varqc.diagnostics)
    for name in module.__all__
]
WITH_EXAMPLES = [each for each in PUBLIC if callable(each) and ">>>" in (each.__doc__ or "")]


def test_the_main_functions_have_examples():
    main = {varqc.analyse, varqc.analyse_batch, varqc.analyse_dataset, varqc.check_dataset}
    assert main <= set(WITH_EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("documented", WITH_EXAMPLES, ids=lambda each: each.__name__)
def test_example(documented):
    names = {"jax": jax, "np": np, "varqc": varqc}
    parser = doctest.DocTestParser()
    example = parser.get_doctest(documented.__doc__, names, documented.__name__, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
