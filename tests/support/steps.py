"""A run stopped after one of its steps, with the rows in the input's order."""

import numpy as np

from varqc.workflow._screening import screen
from varqc.workflow.errors import settle_errors
from varqc.workflow.read import cases_by_time, open_inputs


def read(background, tables, settings):
    """The only case, with the warnings of the inputs among its own."""
    with open_inputs(background, tables, settings) as inputs:
        ((case,),) = cases_by_time(inputs)
    return case.replace(warnings=(*inputs.warnings, *case.warnings))


def screened(background, tables, settings):
    return screen(read(background, tables, settings))


def settled(background, tables, settings):
    return settle_errors(screened(background, tables, settings))


def rows_of(case):
    """The rows of the first variable."""
    rows = next(iter(case.variables.values())).rows
    return rows[np.argsort(rows.number)]
