"""Depths and heights as levels, and rows that are not at a field's own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.io.test_conventions import AXES, at, flat
from tests.support.small_files import TIME, compared
from tests.support.wmo_files import grib
from varqc import InputError

LEVELS = np.array([5.0, 50, 200])
DEPTH = {"units": "m", "positive": "down"}


def column(name="depth", labels=LEVELS, about=DEPTH, **attributes):
    """A field f that is a hundredth of its distance from the surface, in metres."""
    values = LEVELS[:, None, None] / 100 + np.zeros((11, 11))
    return xr.Dataset(
        {"f": ((name, *AXES), values, attributes)}, AXES | {name: (name, labels, about)}
    )


@pytest.mark.parametrize(
    ("field", "rows"),
    [
        (column(), {"depth": [20, 125, 300]}),
        (
            column("lev", 100 * LEVELS, DEPTH | {"units": "centimeters"}),
            {"depth_km": [0.02, 0.125, 0.3]},
        ),
        (column("Z", -LEVELS, {"units": "m", "positive": "up"}), {"depth": [-20, -125, -300]}),
        (column("deptht", about={"units": "m"}), {"DEPTH [m]": [20, 125, 300]}),
        (column("z", about={"units": "m", "positive": "up"}), {"height": [20, 125, 300]}),
        (column("z", about={"units": "m", "standard_name": "altitude"}), {"alt": [20, 125, 300]}),
    ],
)
def test_a_field_is_interpolated_linearly_in_metres(field, rows):
    found, _ = compared(field, at(f=[0.2, 1.25, 3], **rows), "f")
    np.testing.assert_allclose(found.columns["background"][:, 0], [0.2, 1.25, np.nan])
    assert list(found.status) == ["used", "used", "outside"]


def test_a_float_gives_its_depth_as_a_pressure():
    found, _ = compared(column(), at(f=1, PRES=[-0.2, 10000], lat=30), "f")
    # UNESCO's check value is 9712.653 m, for 10000 dbar at 30°.
    np.testing.assert_allclose(found.level, [0, 9712.653], atol=1e-3)
    with pytest.raises(InputError, match="add a column depth_m"):
        compared(column(), at(f=1), "f")
    with pytest.raises(InputError, match="add a column height_m"):  # above the ground, not the sea
        compared(column("height", about={"units": "m"}), at(f=1, altitude=20), "f")


def test_profiles_in_netcdf_as_argo_and_cf_write_them():
    per_level, places = (
        ("N_PROF", "N_LEVELS"),
        {"LATITUDE": ("N_PROF", [45.0]), "LONGITUDE": ("N_PROF", [5.0])},
    )
    argo = {"PRES": [10.0, 100], "PRES_ADJUSTED": [np.nan] * 2}
    argo = {name: (per_level, [values], {"units": "decibar"}) for name, values in argo.items()}
    tower = {"zz": (per_level, [[10.0, 99]], {"standard_name": "height", "units": "m"})}
    for field, levels in ((column(), argo), (column("height", about={"units": "m"}), tower)):
        rows = xr.Dataset(places | levels | {"f": (per_level, [[0.1, 1]])})
        found, _ = compared(field, rows, "f")
        np.testing.assert_allclose(found.columns["background"][:, 0], [0.1, 0.99], atol=0.002)


def test_heights_in_grib(tmp_path):
    def message(height):
        keys = {"typeOfLevel": "heightAboveGround", "level": height}
        return grib("regular_ll_sfc_grib2", lambda lat, lon: height + 0 * lat, **keys)

    (tmp_path / "grib").write_bytes(message(50) + message(150))
    assert compared(tmp_path / "grib", at(t=80, height=80), "t")[0].columns["background"] == 80
    (tmp_path / "grib").write_bytes(message(50))
    found, _ = compared(tmp_path / "grib", at(t=[50, 80], height=[50, 80], time=TIME), "t")
    assert list(found.status) == ["used", "outside"]


def test_the_sea_floor_masks_the_levels_below_it():
    field = column()
    field["f"] = field.f.where((field.depth < 100) | (field.lon > 6))
    found, _ = compared(
        field, at(f=[0.2, 1.9, 1.9], depth=[20, 190, 190]).assign(lon=[5, 5, 8]), "f"
    )
    assert list(found.status) == ["used", "outside", "used"]


SURFACE = xr.Dataset({"f": flat(1.0)}, AXES)
SEA = xr.Dataset({"f": flat(1.0, standard_name="sea_surface_temperature")}, AXES)
AT_850 = SURFACE.assign_coords(p=((), 850.0, {"units": "hPa"}))
HYBRID = column("hybrid", [135, 136, 137], {"positive": "down"})


@pytest.mark.parametrize(
    ("field", "name", "rows", "used"),
    [
        (column(), "f_5", {"depth": [5, 20, 50]}, [0]),
        (column(), "f_50", {"PRES": [5, 20, 50.5]}, [2]),
        (column().isel(depth=1), "f", {"depth": [5, 50, np.nan]}, [1]),
        (column().isel(depth=[0]), "f", {"depth": [1, 5, 9]}, [1]),
        (
            column("z", about={"units": "m", "positive": "up"}),
            "f_200",
            {"height": [10, 50, 200]},
            [2],
        ),
        (
            column("z", np.float32([0.494025, 1.5, 2.6])),
            "f_0.494025",
            {"depth": [0.5, 1.5, 2]},
            [0],
        ),
        (HYBRID, "f_137", {"hybrid": [135, 136, 137]}, [2]),
        (HYBRID, "f_137", {"pressure": [1000, 850, 500]}, []),
        (AT_850, "f", {"height": [100, 1500, 5000]}, []),
        (SEA, "f", {"depth": [3, 8, 100]}, [0]),
        (SEA, "f", {"pres [dbar]": [3, 80, 100], "lat": [44, 45, 46]}, [0]),
        (SURFACE, "f", {"pressure": [990, 870, 640]}, []),
        (SURFACE, "f", {"pressure_Pa": [85000] * 3, "lat": [44, 45, 46]}, []),
        (SURFACE, "f", {"pressure": [990, 600.5, 300], "lat": [44, 45, 46], "station": "A"}, []),
        (SURFACE, "f", {"height": [2, 40, 200]}, [0]),
        # These are the stations' own.
        (SURFACE, "f", {"level": 2, "lat": [44, 45, 46]}, [0, 1, 2]),
        (SURFACE, "f", {"pressure": [101.3, 99.0, 85.2], "lat": [44, 45, 46]}, [0, 1, 2]),
        (SURFACE, "f", {"pressure": [29.92, 30.1, 25.5], "lat": [44, 45, 46]}, [0, 1, 2]),
        (SURFACE, "f", {"pressure": [990, 850, 640], "lat": [44, 45, 46]}, [0, 1, 2]),
        (SURFACE, "f", {"height": [2, 40, 200], "depth": 3000, "lat": [44, 45, 46]}, [0, 1, 2]),
        (SURFACE, "f", {"pressure": [990, 850, 300], "x": [1, np.nan, np.nan]}, [0]),
    ],
)
def test_a_row_at_another_level_is_never_compared(field, name, rows, used):
    table = pd.DataFrame({"lat": 45.0, "lon": 5.0, "x": [1.0, 2, 3]} | rows)
    found, warnings = compared(field, table, f"{name}=x")
    assert list(found.having("used")) == used
    assert np.isnan(np.delete(found.columns["background"], used)).all()
    assert any("are not at the" in one for one in warnings) == ("outside" in found.status)
