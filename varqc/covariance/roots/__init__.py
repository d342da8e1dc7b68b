"""Square roots of correlations between the nodes of a level, one for each layout of the nodes."""

from varqc.covariance.roots._periodic import PeriodicRoot
from varqc.covariance.roots._root import Root, Scale
from varqc.covariance.roots._scattered import scattered_root
from varqc.covariance.roots._spectral import SpectralRoot
from varqc.covariance.roots._table import Builder, Table

__all__ = ["Builder", "PeriodicRoot", "Root", "Scale", "SpectralRoot", "Table", "scattered_root"]
