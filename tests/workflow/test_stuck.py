"""A value that many stations report whatever the weather, and real values that many report."""

import json

import numpy as np
import pytest

import varqc
from cases.networks import twin

CASE = twin(0, 600, 4.0)
FIELD, TABLE = CASE.as_files()
SOUND = TABLE.assign(x=TABLE.x.round(1))
DEAD = np.random.default_rng(1).random(len(SOUND)) < 0.3
STUCK = SOUND.assign(x=SOUND.x.mask(DEAD, 0))


def settled(rows, field=FIELD, **settings):
    """How many rows a run with stated errors leaves out, and whether it warns of a stuck value."""
    given = {"method": "background", "sigma_b": 4, "sigma_o": 1, "length": 170}
    summary = varqc.check_dataset(field, rows, variable="x", **given, **settings).summary
    return summary["counts"]["invalid"], any("are exactly" in one for one in summary["warnings"])


@pytest.mark.filterwarnings("ignore:.*marked invalid")
def test_left_to_itself_the_run_gives_the_analysis_of_the_other_rows_and_says_so():
    with pytest.warns(UserWarning, match="exactly 0.* They were left out"):
        result = varqc.analyse_dataset(FIELD, STUCK, variable="x")
    np.testing.assert_array_equal(result.feedback.status == "invalid", STUCK.x == 0)
    others = varqc.analyse_dataset(FIELD, STUCK[STUCK.x != 0], variable="x")
    again = varqc.analyse_dataset(FIELD, STUCK, config=json.loads(json.dumps(result.summary)))
    for same in (others, again):
        np.testing.assert_allclose(result.analysis.x, same.analysis.x, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*--stuck-value")
def test_beside_stated_errors_it_only_warns_unless_it_is_told():
    assert settled(STUCK) == settled(STUCK[::-1]) == (0, True)
    assert settled(STUCK, stuck_value=0) == ((STUCK.x == 0).sum(), False)
    assert settled(STUCK, stuck_value="none") == (0, False)


@pytest.mark.parametrize(
    "values",
    [
        SOUND.x.mask(SOUND.x.abs() < 1, 0),  # as at the melting point
        SOUND.x.mask(SOUND.x.abs() < 2.5, 0),
        STUCK.x.clip(0),  # as with showers
        SOUND.x.round(),
    ],
)
def test_a_real_value_is_kept_however_common(values):
    assert settled(SOUND.assign(x=values)) == (0, False)


@pytest.mark.filterwarnings("ignore:.*--stuck-value")
def test_the_value_is_in_the_units_of_the_field():
    kelvin = (FIELD.x + 273.15).assign_attrs(units="K").to_dataset()
    rows = STUCK.rename(columns={"x": "x [degC]"})
    with pytest.warns(UserWarning, match="exactly 273.15 K, .* give --stuck-value 273.15;"):
        settled(rows, kelvin)
    assert settled(rows, kelvin, stuck_value=273.15)[0] == (STUCK.x == 0).sum()
