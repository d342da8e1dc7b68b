"""A Result in words, and as pandas and xarray objects."""

import jax
import numpy as np
import pytest
import xarray as xr

import varqc
from tests.support.problems import POINTS, assert_close, line
from varqc import report

LINE = line(bad=[3])
LINE.y[7] = np.nan


@pytest.fixture(scope="module")
def result():
    return LINE.analyse()


def stacked(*results):
    return jax.tree.map(lambda *arrays: np.stack(arrays), *results)


def test_it_prints_its_convergence_its_cost_and_its_counts(result):
    first, cost, header, row = repr(result).splitlines()
    assert "varqc: converged" in first
    assert cost.startswith(f"J = {result.history.cost[-1]:.4g} = J_b ")
    assert header.split()[:4] == ["set", "used", "rejected", "missing"]
    assert row.split()[:4] == ["line", "18", "1", "1"]
    assert "<td>line</td><td>18</td><td>1</td>" in result._repr_html_()
    assert "float64" not in repr(result)
    jax.eval_shape(lambda traced: print(traced), result)


def test_a_batch_prints_totals_and_its_failures(result):
    batch = stacked(result, result, result)
    batch.status.code[1, 0], batch.history.cost[1] = 4, np.nan
    batch.feedback["line"].analysis_departure[1] = np.nan
    first, cost, _, row = repr(batch).splitlines()
    assert first == "Result of 3 members (2 converged, 1 non-finite)"
    assert cost.startswith(f"mean J = {result.history.cost[-1]:.4g}")
    assert row.split()[:4] == ["line", "36", "2", "2"]
    assert row.split()[4:] == repr(result).split()[-3:]


def test_a_users_names_hide_nothing(result):
    fields = {key: {"cost": result.state} for key in ["state", "increment"]}
    named = varqc._pytree.replace(result, terms={"J_b": np.float64(7)}, **fields)
    assert repr(named).count("J_b") == 2
    assert_close(named.to_xarray().cost, result.state, 0)
    assert named.to_xarray().cost_ == result.history.cost[-1]


def test_a_table_has_a_row_for_each_datum(result):
    table = stacked(result, result).to_dataframe()
    assert table[table.rejected][["member", "report", "level"]].values.tolist() == [
        [0, 3, 0],
        [1, 3, 0],
    ]
    assert_close(table.background_departure[:20], LINE.y - LINE.H @ LINE.background, 1e-12)


GRIDS = {
    ("lat", "lon"): varqc.LatLonGrid(lat=[1, 2, 3], lon=[5, 6, 7, 8]),
    ("y", "x"): varqc.CartesianGrid(y=[1, 2, 3], x=[5, 6, 7, 8]),
    ("x",): varqc.CartesianGrid(x=np.arange(POINTS)),
    ("node",): varqc.UnstructuredGrid(lat=np.arange(POINTS) % 3, lon=np.arange(POINTS) // 3),
    ("depth", "y", "x"): varqc.CurvilinearGrid(
        lat=[[1, 1.2], [2, 2.2]], lon=[[5, 6], [5.1, 6.1]], depth=[0, 10, 50]
    ),
}


@pytest.mark.parametrize("dims", GRIDS)
def test_a_dataset_has_the_grids_dimensions(result, dims):
    grid, batch = GRIDS[dims], stacked(result, result)
    fields = dict.fromkeys(["state", "increment"], batch.state.reshape(2, *grid.shape))
    dataset = varqc._pytree.replace(batch, **fields).to_xarray(grid)
    assert dataset.state.dims == ("member", *dims)
    for name, nodes in zip(grid._coordinates[-len(grid._nodes()) :], grid._nodes(), strict=True):
        spread = dataset[name].broadcast_like(dataset.state).transpose(*dataset.state.dims)
        assert (spread.values == nodes).all()


def test_from_an_xarray_field_to_a_dataset_and_the_plots():
    coords = {
        "longitude": np.arange(8.0),
        "latitude": np.arange(50.0, 44, -1),
        "level": ("level", [85000.0, 50000, 30000], {"units": "Pa"}),
    }
    field = xr.DataArray(np.arange(144.0).reshape(8, 6, 3), coords, list(coords))
    grid = varqc.grid_of(field)
    at = {"latitude": xr.DataArray([46, 49]), "longitude": xr.DataArray([2, 6])}
    H = varqc.Interpolation(grid, lat=[[46], [49]], lon=[[2], [6]], pressure=[850, 500, 300])
    y = field.sel(at).values + np.array([[1, 1, np.nan], [1, 30, 1]])
    sondes = varqc.Observations(y, 1.0, H, penalty=varqc.GaussianFlat(prior=1e-9))
    result = varqc.analyse(field, varqc.DiagonalCovariance(sigma=np.ones(grid.shape)), sondes)

    dataset = result.to_xarray(grid)
    assert dataset.state.dims == ("level", "latitude", "longitude")
    assert_close(dataset.state_increment.sel(at).T, [[0.5, 0.5, 0], [0.5, 0, 0.5]], 1e-6)
    table = result.to_dataframe()
    assert table[table.rejected][["report", "level"]].values.tolist() == [[1, 1]]

    ax = report.plot_map(result, grid=grid, observations=sondes)
    assert ax.get_title() == "state increment at 500 hPa"
    (rejected,) = (one for one in ax.collections if one.get_label() == "rejected")
    assert_close(rejected.get_offsets(), [[6, 49]], 1e-9)
    ax = report.plot_profiles(result, grid=grid, observations=sondes)
    (cross,) = (one for one in ax.lines if one.get_marker() == "x")
    assert_close(cross.get_xydata(), [[30, 500]], 1e-9)
    with pytest.raises(varqc.InputError, match="No field of this result has the shape"):
        result.to_xarray(GRIDS["lat", "lon"])
