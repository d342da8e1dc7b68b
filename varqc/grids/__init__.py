"""Where the state's values lie. Grids are geometry: NumPy, float64, on the host."""

from varqc.grids._box import Box, unbroken
from varqc.grids._cartesian import CartesianGrid
from varqc.grids._curvilinear import CurvilinearGrid
from varqc.grids._geometry import (
    EARTH_RADIUS,
    Layout,
    Surface,
    compass,
    east_and_north,
    nearest,
    position_of,
    straddling_equator,
    unit_vectors,
)
from varqc.grids._grid import Gradient, Grid, gradient
from varqc.grids._latlon import LatLonGrid
from varqc.grids._places import place_keys, shared_sites
from varqc.grids._projected import ProjectedGrid
from varqc.grids._smoothing import smoothed
from varqc.grids._stencil import Stencil, bracket, multilinear, wrapped
from varqc.grids._stretch import Stretch, middle_of_region, stretched
from varqc.grids._unstructured import UnstructuredGrid
from varqc.grids._vertical import (
    DEPTH,
    HEIGHT,
    PRESSURE,
    VERTICAL_COORDINATES,
    VerticalAxis,
    VerticalCoordinate,
    named_vertical,
)

__all__ = [
    "DEPTH",
    "EARTH_RADIUS",
    "HEIGHT",
    "PRESSURE",
    "VERTICAL_COORDINATES",
    "Box",
    "CartesianGrid",
    "CurvilinearGrid",
    "Gradient",
    "Grid",
    "LatLonGrid",
    "Layout",
    "ProjectedGrid",
    "Stencil",
    "Stretch",
    "Surface",
    "UnstructuredGrid",
    "VerticalAxis",
    "VerticalCoordinate",
    "bracket",
    "compass",
    "east_and_north",
    "gradient",
    "middle_of_region",
    "multilinear",
    "named_vertical",
    "nearest",
    "place_keys",
    "position_of",
    "shared_sites",
    "smoothed",
    "straddling_equator",
    "stretched",
    "unbroken",
    "unit_vectors",
    "wrapped",
]
