"""Adding and removing one datum without inverting afresh (Ingleby and Lorenc, appendix D)."""

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.departures import require_definite


class Swept:
    """A batch of problems, in each of which some data are kept.

    With K kept and R not, the matrix holds −S_KK⁻¹, the regression S_RK S_KK⁻¹, and the
    covariance of R given K. Moving a datum either way is the same update of rank one.
    """

    def __init__(self, S: Floats, d: Floats, kept: Flags) -> None:
        row, column = kept[:, :, None], kept[:, None, :]
        precision = np.linalg.inv(np.where(row & column, S, np.eye(d.shape[1]))) * (row & column)
        regression = S @ precision
        self._matrix = np.where(
            row,
            np.where(column, -precision, regression.mT),
            np.where(column, regression, S - regression @ S),
        )
        self._d, self.kept = d, kept.copy()

    def left_out(self) -> tuple[Floats, Floats]:
        """Each datum's residual from the analysis of the other data kept, and its variance."""
        diagonal = self._matrix.diagonal(axis1=1, axis2=2)
        variance = np.where(self.kept, -1 / diagonal, diagonal)
        require_definite(variance)
        product = np.vecdot(self._matrix, np.where(self.kept, self._d, 0)[:, None])
        return np.where(self.kept, -product * variance, self._d - product), variance

    def flip(self, place: Integers) -> None:
        """Change the decision on one datum in each problem."""
        each = np.arange(len(place))
        row = self._matrix[each, place]
        pivot = row[each, place, None]
        self._matrix -= row[:, :, None] * (row / pivot)[:, None]
        self._matrix[each, place] = self._matrix[each, :, place] = row / np.abs(pivot)
        self._matrix[each, place, place] = -1 / pivot[:, 0]
        self.kept[each, place] ^= True

    def retain(self, problems: Flags) -> None:
        """Drop the other problems from the batch."""
        if not problems.all():
            self._matrix, self._d = self._matrix[problems], self._d[problems]
            self.kept = self.kept[problems]
