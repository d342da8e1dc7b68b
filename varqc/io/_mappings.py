"""The map projection that a CF grid mapping describes (section 5.6 and appendix F)."""

import re
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from pyproj.crs.datum import CustomDatum

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.io._units import convert, convertible

_AS_TEXT = ("crs_wkt", "spatial_ref", "proj4", "proj4_params", "proj4text", "epsg_code")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_FARTHEST_ORIGIN = 7e7
"""In metres. A false easting that has its zone's number in front is within this."""


class Projection:
    """Like ``pyproj.Proj``, but for rotated poles too, and always in degrees from Greenwich."""

    def __init__(self, crs: pyproj.CRS) -> None:
        geographic = crs.source_crs or crs
        meridian, axis = geographic.prime_meridian, geographic.axis_info[0]
        if (meridian and meridian.longitude) or axis.unit_name != "degree":
            datum = CustomDatum(ellipsoid=geographic.ellipsoid)
            geographic = pyproj.crs.GeographicCRS(datum=datum)
        self.transformer = pyproj.Transformer.from_crs(geographic, crs, always_xy=True)

    def __call__(self, east: Floats, north: Floats, inverse: bool = False) -> Any:
        return self.transformer.transform(
            east, north, direction="INVERSE" if inverse else "FORWARD"
        )


def grid_mapping(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    """Of several, as in "osgb: x y wgs84: lat lon", the one that goes with the field's axes."""
    stated = str(field.attrs.get("grid_mapping", field.encoding.get("grid_mapping", "")))
    name = stated.strip()
    if pairs := re.findall(r"(\S+?)\s*:((?:\s*[^\s:]+(?![^\s]*\s*:))*)", stated):
        name = max(pairs, key=lambda pair: len(set(pair[1].split()) & set(field.dims)))[0]
    return dataset[name] if name in dataset.variables else None


def systems(mapping: xr.DataArray, x: xr.DataArray) -> list[pyproj.CRS]:
    """The horizontal systems that the mapping may mean, with the one that CF intends first.

    CF has the false easting and northing in the units of x and y, but some files keep to metres.
    """
    stated, units = _completed(mapping.attrs), str(x.attrs.get("units", "m"))
    readings = [stated]
    if convertible(units, "m"):
        origin = np.array([np.ravel(stated.get(key, 0))[0] for key in _FALSE_ORIGIN], float)
        metres = convert(origin, units, "m", of=str(x.name))
        if (metres != origin).any() and np.abs(metres).max() < _FARTHEST_ORIGIN:
            readings.insert(0, stated | dict(zip(_FALSE_ORIGIN, metres.tolist(), strict=True)))
    return [_horizontal(_system(reading, str(mapping.name))) for reading in readings]


def along(axis: xr.DataArray, mapping: xr.DataArray, crs: pyproj.CRS) -> Floats:
    """An axis in the units of its system."""
    values, units = axis.values.astype(float), str(axis.attrs.get("units", ""))
    if not crs.is_projected:
        return np.unwrap(np.degrees(values) if units.startswith("rad") else values, period=360)
    if not units:
        return values
    if "perspective_point_height" in mapping.attrs and convertible(units, "radian"):
        height = float(mapping.attrs["perspective_point_height"])  # a satellite's scanning angles
        return height * convert(values, units, "radian", of=str(axis.name))
    return convert(values, units, "m", of=str(axis.name)) / crs.axis_info[0].unit_conversion_factor


def _completed(attributes: dict[Any, Any]) -> dict[str, Any]:
    """The attributes, restated wherever pyproj would pass over one of them."""
    stated = {key: value for key, value in attributes.items() if key != "towgs84"}
    name, parallels = stated.get("grid_mapping_name"), stated.get("standard_parallel")
    if {"semi_minor_axis", "inverse_flattening"}.isdisjoint(stated) and "semi_major_axis" in stated:
        stated.setdefault("earth_radius", stated.pop("semi_major_axis"))
    if 6000 < float(stated.get("earth_radius", 0)) < 7000:
        stated["earth_radius"] = 1000 * float(stated["earth_radius"])
    if {"earth_radius", "semi_major_axis"} & set(stated) and "prime_meridian_name" not in stated:
        stated.setdefault("longitude_of_prime_meridian", 0.0)  # pyproj is slow to look it up
    origin = stated.get("latitude_of_projection_origin")
    if parallels is not None and origin is not None and np.size(parallels) == 1:
        parallel = float(np.ravel(parallels)[0])
        if name in ("lambert_conformal_conic", "albers_conical_equal_area"):
            stated["standard_parallel"] = [parallel, parallel]
        elif name == "polar_stereographic":
            stated["standard_parallel"] = float(np.copysign(parallel, float(origin)))
    return stated


def _system(stated: dict[str, Any], name: str) -> pyproj.CRS:
    try:
        if "grid_mapping_name" not in stated and (keys := [k for k in _AS_TEXT if k in stated]):
            return pyproj.CRS(stated[keys[0]])
        return pyproj.CRS.from_cf(stated)
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise InputError(
            f"The grid mapping {name} is incomplete or unknown ({error}). Give it the "
            "attributes that the CF conventions list for its projection."
        ) from None


def _horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    """Without a vertical datum, or a shift to WGS 84, which is of a few hundred metres at most."""
    while crs.is_bound or crs.is_compound:
        crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs or crs
    return crs
