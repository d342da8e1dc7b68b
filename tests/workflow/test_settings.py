"""The TOML file, the flags that override it, and the observation sets that they lead to."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import varqc
from tests.support import steps
from tests.support.small_files import background, run, table
from tests.support.upper_air import LEVELS, forecast, sondes
from varqc import InputError
from varqc.cli._options import as_settings
from varqc.penalties._named import METHODS
from varqc.settings import KEYS, SCHEDULES, Settings
from varqc.settings._schedules import named
from varqc.testing import check_penalty
from varqc.workflow._penalties import VectorLength
from varqc.workflow._sets import row_sets
from varqc.workflow.errors import terms_of
from varqc.workflow.outputs._settings import idle_settings

FILE = """# Köln
format = 1
time = 2020-01-02T12:00:00Z
prior = 0.02

[variables.t]
column = "temperature_C"
sigma_b = { 1000 = 1, 250 = 3 }
length = 300
vertical_length = 0.5
prior = 0.03

[types.high]
pressure = [300, 0]
passive = true

[types."Köln"]
source = "table?"
where = { station = ["a", 7] }
prior = 0.04
representativeness = 0.4

[types."Köln".variables.t]
sigma_o = { 1000 = 0.3, 250 = 1.5 }
"""


@pytest.fixture
def load(tmp_path):
    def load(content, variable=None, **flags):
        path = tmp_path / "run.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return as_settings("analyse", variable, path, **flags)

    return load


def posed(settings, rows=None):
    """The case with its errors, the rows of its first variable, and its sets."""
    case = steps.settled(forecast(), [sondes() if rows is None else rows], settings)
    return case, steps.rows_of(case), row_sets(case)


def penalty(variable, **flags):
    sizes = {"sigma_b": 1, "length": 300, "vertical_length": 1}
    settings = Settings(variable, flags=sizes | flags)
    case, _, (only,) = posed(settings)
    assert idle_settings(case) == []
    return only.observations.penalty


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_errors_and_use_by_type_and_level(load, encoding):
    settings = load(FILE.replace("\n", "\r\n").replace("= 0.04", "=\xa00.04").encode(encoding))
    case, rows, sets = posed(settings)
    assert list(rows.type) == ["Köln", "Köln", "high", "", "", "high"]
    assert list(rows.status) == ["used", "used", "passive"] * 2
    np.testing.assert_allclose(
        terms_of(case.variables["t"])[0].sigma.at(np.array(LEVELS)), [1, 2, 3]
    )
    np.testing.assert_allclose(rows.columns["sigma_b"][:, 0], [1, 2, 3] * 2)
    np.testing.assert_allclose(
        rows.columns["sigma_o"][:, 0], [0.5, np.hypot(0.9, 0.4), 1.5, 1.7, 1.2, 1.5]
    )
    found = [(float(s.observations.penalty.prior), s.observations.passive) for s in sets]
    assert found == [(0.03, False), (0.04, False), (0.03, True)]


def test_flags_override_every_part_of_the_file(load):
    settings = load(FILE, ["t=dew", "gh"], prior=["t=0.2", "0.1"], sigma_o=["t=2"])
    assert [settings.choices[name]["Köln"]["prior"] for name in ("t", "gh")] == [0.2, 0.1]
    assert [settings.choices[name]["Köln"]["sigma_o"] for name in ("t", "gh")] == [2, None]
    assert settings.variables["t"].column == ("dew",)


def test_a_value_selects_however_the_number_is_written(load):
    rows = posed(load(FILE), sondes().assign(station=["X"] * 3 + ["007", 7.0, 7]))[1]
    assert list(rows.type) == ["", "", "high", "Köln", "Köln", "high"]


@pytest.mark.parametrize("pattern", ["700*", "0700?"])
def test_leading_zeros_do_not_matter_to_a_wildcard(load, pattern):
    settings = load(FILE.replace('["a", 7]', f'"{pattern}"'))
    rows = posed(settings, sondes().assign(station=["X"] * 3 + ["07001"] * 3))[1]
    assert list(rows.type) == ["", "", "high", "Köln", "Köln", "high"]


def test_a_passive_copy_does_not_displace_a_report(load):
    twice = pd.concat([sondes().assign(station="copy"), sondes()])
    settings = load(FILE.replace("pressure = [300, 0]", "where.station = 'cop*'"))
    assert list(posed(settings, twice)[1].status) == ["duplicate"] * 6 + ["used"] * 6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma_b", "sigma-b", r"variables.t.sigma-b in .*run.toml is not .* mean sigma_b\?"),
        ("[types.high]", "[type.high]", r"Did you mean types\?"),
        ("passive", "Pasive", r"types.high.Pasive .* Did you mean passive\?"),
        ("passive = true", "length = 3", "types.high.length .* belongs at the top or in"),
        ("prior = 0.03", "schedule = 'thorough'", r"before any \[table\]"),
        ("prior = 0.03", "qc = 'hubber'", r"Did you mean huber\?"),
        ("variables.t]\nsigma_o", "variables.T]\nsigma_o", r"'T'.* Did you mean t\?"),
        ("[variables.t]", "[variables]", r"write \[variables.NAME\]"),
        ("format = 1", "format = 2", "reads format 1"),
        ("0.02", "0,02", "line 4.*prior = 0,02"),
        ('"table?"', "“table?”", "straight quotes"),
        ("= 300", '= "300"', "one number, with no quotes"),
        ("= 300", "= true", "one number"),
        ("= 300", "= nan", "length .* is nan"),
        ("= true", '= "no"', "true or false"),
        ("250 = 3", "25000 = 3", "pressures in hPa"),
        ("250 = 3", "2.5 = 3", "pressures in hPa"),
        ("250 = 3", "250 = -3", "at 250 is -3"),
        ("[300, 0]", "300", "a range in hPa"),
        ("station =", "staton =", r"no table has that column. Did you mean station\?"),
        ("column =", "source = 'x.csv'\ncolumn =", "matches none of the tables"),
        ("column =", "speed =", "a direction and a speed"),
        (FILE, "", "Give variable"),
    ],
)
def test_a_wrong_file_names_the_key_and_the_remedy(load, old, new, message):
    assert old in FILE
    with pytest.raises(InputError, match=message):
        posed(load(FILE.replace(old, new)))


@pytest.mark.parametrize(
    ("variable", "flags", "kind", "parameters"),
    [
        ("t", {"qc": "mixture", "scale": 4}, varqc.GaussianMixture, {"scale": 4}),
        ("t", {"qc": "huber", "left": 1}, varqc.Huber, {"left": 1, "right": 1.5}),
        ("t", {"qc": "hyperbola", "k": 3}, varqc.Hyperbola, {"k": 3}),
        ("t", {"qc": "power-tail", "kappa": -0.2}, varqc.PowerTail, {"kappa": -0.2}),
        ("t", {"qc": "whole-report", "prior": 0.1}, varqc.SharedCause, {"prior": 0.1}),
        ("t", {"correlated": True, "order": 2}, varqc.CorrelatedFlat, {}),
        ("gh", {"qc": "whole-report"}, varqc.WholeReportFlat, {}),
        ("gh", {"qc": "diagonalised"}, varqc.Diagonalised, {}),
        ("gh", {"qc": "huber", "threshold": 2}, varqc.Diagonalised, {}),
        ("gh", {"qc": "huber", "correlated": False}, varqc.Huber, {}),
        ("gh", {"qc": "markov", "markov_length": 2}, varqc.MarkovFlat, {}),
        ("gh", {"shared_prior": 0.2}, varqc.SharedCause, {"prior": 0.2}),
        ("wind", {"half_width": 7}, varqc.JointFlat, {"half_width": 7}),
        ("wind", {"qc": "huber"}, VectorLength, {}),
    ],
)
def test_each_method_gives_its_penalty(variable, flags, kind, parameters):
    found = penalty({"t": "t=temperature", "gh": "gh=height"}.get(variable, variable), **flags)
    assert type(found) is kind
    assert {name: float(getattr(found, name)) for name in parameters} == parameters


def test_a_prior_by_level_reaches_each_level_of_a_profile():
    prior = penalty("gh=height", prior={1000: 0.1, 250: 0.3}).prior
    np.testing.assert_allclose(prior[:2], [[0.1, 0.2, 0.3]] * 2)
    assert len(LEVELS) == prior.shape[1]


def test_a_mixture_for_winds_has_the_density_of_two_dimensions():
    z, wrong = np.array([[3.0, -2.0]]), 1 - 0.9**2
    narrow, wide = (1 - wrong) * np.exp(-13 / 2), wrong / 16 * np.exp(-13 / 32)
    pge = penalty("wind", qc="mixture", prior=0.1, scale=4).pge(z)
    np.testing.assert_allclose(pge, [[wide / (narrow + wide)] * 2])


def test_the_penalty_of_a_vectors_length_conforms():
    check_penalty(VectorLength(varqc.Huber()), shape=(6, 2))


@pytest.mark.parametrize(
    ("variable", "flags", "message"),
    [
        ("wind", {"qc": "markov"}, "judged one by one"),
        ("wind", {"qc": "huber", "left": 1}, "has no sign"),
        ("gh=height", {"qc": "markov"}, "Give markov_length"),
        ("gh=height", {"qc": "huber", "shared_prior": 0.1}, "cannot go with the method huber"),
        ("gh=height", {"qc": "huber", "threshold": {500: 1}}, "set correlated to false"),
    ],
)
def test_a_method_that_does_not_apply_is_refused(variable, flags, message):
    with pytest.raises(InputError, match=message):
        penalty(variable, **flags)


def test_a_setting_with_no_effect_is_reported():
    with pytest.warns(UserWarning) as caught:
        run(threshold=2, config={"vertical_length": 1, "types": {"ships": {"source": "ships*"}}})
    assert [str(warning.message).split(". ")[0] for warning in caught] == [
        "No row is of the type ships",
        "threshold (--threshold) has no effect on this run.",
        "vertical_length in config has no effect on this run.",
    ]


def test_a_method_beside_a_penalty_is_idle():
    with pytest.warns(UserWarning, match="qc .* has no effect"):
        run(qc="huber", penalty=varqc.Gaussian())


def test_the_first_guess_check_is_idle_under_the_leave_one_out_check():
    with pytest.warns(UserWarning, match="first-guess. has no effect"):
        run(first_guess=3, adaptive=True)


def test_a_size_cannot_serve_fields_in_different_units():
    both = background().assign(t=lambda d: d.mslp.assign_attrs(units="K"))
    with pytest.raises(InputError, match="both mslp and t, whose units differ"):
        run(both, table().assign(t=1), variable=["mslp", "t"])


def test_each_named_schedule_is_a_different_one():
    assert len({named(name, 5, 7) for name in SCHEDULES}) == len(SCHEDULES)
    stages = run(schedule="huber").summary["solver"]["stages"]
    assert [stage["name"] for stage in stages] == ["gaussian", "huber", "varqc"]


def test_the_manual_has_every_setting(request):
    page = (request.config.rootpath / "docs" / "settings.md").read_text(encoding="utf-8")
    assert [name for name in (*KEYS, *METHODS, *SCHEDULES) if f"`{name}`" not in page] == []
    example = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    assert Settings(config=example).choices["wind"]["ships"]["sigma_o"] == 2.5
