"""Where the state's values lie. Grids are geometry: NumPy, float64, on the host."""

from varqc.grids._cartesian import CartesianGrid
from varqc.grids._curvilinear import CurvilinearGrid
from varqc.grids._grid import Grid
from varqc.grids._latlon import LatLonGrid
from varqc.grids._projected import ProjectedGrid
from varqc.grids._unstructured import UnstructuredGrid

__all__ = [
    "CartesianGrid",
    "CurvilinearGrid",
    "Grid",
    "LatLonGrid",
    "ProjectedGrid",
    "UnstructuredGrid",
]
