"""Where the state's values lie. Grids are geometry: NumPy, float64, on the host."""

from varqc.grids._cartesian import CartesianGrid
from varqc.grids._curvilinear import CurvilinearGrid
from varqc.grids._gradient import gradient
from varqc.grids._grid import Grid
from varqc.grids._latlon import LatLonGrid
from varqc.grids._projected import ProjectedGrid
from varqc.grids._stencil import Stencil, bracket, multilinear
from varqc.grids._surface import EARTH_RADIUS, Layout, Surface
from varqc.grids._unstructured import UnstructuredGrid
from varqc.grids._vectors import nearest, unit_vectors

__all__ = [
    "EARTH_RADIUS",
    "CartesianGrid",
    "CurvilinearGrid",
    "Grid",
    "LatLonGrid",
    "Layout",
    "ProjectedGrid",
    "Stencil",
    "Surface",
    "UnstructuredGrid",
    "bracket",
    "gradient",
    "multilinear",
    "nearest",
    "unit_vectors",
]
