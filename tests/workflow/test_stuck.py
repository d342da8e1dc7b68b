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


def settled(rows, field=FIELD, variable="x", **settings):
    """How many rows a run with stated errors leaves out, and whether it warns of a stuck value."""
    given = {"method": "background", "sigma_b": 4, "sigma_o": 1, "length": 170}
    summary = varqc.check_dataset(field, rows, variable=variable, **given, **settings).summary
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


def test_a_value_that_neighbours_foretell_only_weakly_is_kept():
    """Light winds that are reported as calm, of which one component is analysed."""
    random = np.random.default_rng(2)
    for _ in range(4):
        noisy = SOUND.x + random.normal(0, 3, len(SOUND))
        calm = np.hypot(noisy, random.normal(0, 4, len(SOUND))) < 4
        assert settled(SOUND.assign(x=noisy.round(1).mask(calm, 0))) == (0, False)


@pytest.mark.filterwarnings("ignore:.*--stuck-value")
def test_dead_anemometers_are_told_from_calms():
    field = FIELD.assign(u=FIELD.x + 5, v=FIELD.x).drop_vars("x")
    u, v = SOUND.x + 5, SOUND.x * 0.5

    def with_calms(calm, **settings):
        return settled(SOUND.assign(u=u.mask(calm, 0), v=v.mask(calm, 0)), field, "u,v", **settings)

    assert with_calms(DEAD) == (0, True)
    assert with_calms(DEAD, stuck_value=0) == (2 * DEAD.sum(), False)  # each component
    assert with_calms(np.hypot(u, v) < 3) == (0, False)

    coded = SOUND.assign(u=u.mask(DEAD, 99 * 0.6), v=v.mask(DEAD, 99 * 0.8))
    assert settled(coded, field, "u,v", stuck_value=99)[0] == 2 * DEAD.sum()
    u, v = (own.mask(DEAD, 0.15 * own) for own in (u, v))  # in sheltered valleys
    assert with_calms(np.hypot(u, v) < 1) == (0, False)
    u, v = u.mask(u.index == 0, 0.05), v.mask(v.index == 0, 0)  # one finer instrument
    assert with_calms((np.hypot(u, v) < 1) & (u.index > 0)) == (0, False)


@pytest.mark.filterwarnings("ignore:.*were rejected")
def test_a_ceiling_that_only_some_sensors_have_is_no_stuck_value():
    field = FIELD.assign(x=FIELD.x + 8 * (FIELD.lat - FIELD.lat.mean()))
    x = (SOUND.x + 8 * (SOUND.lat - float(FIELD.lat.mean()))).round(1)
    with pytest.warns(UserWarning, match="give --ceiling 0;"):
        assert settled(SOUND.assign(x=x.where(DEAD, x.clip(upper=0))), field) == (0, False)
    with pytest.warns(UserWarning, match="give --stuck-value 0;") as caught:
        settled(SOUND.assign(x=x.where(DEAD | (SOUND.index % 2 > 0), 0)), field)
    assert not any("--ceiling" in str(one.message) for one in caught)
