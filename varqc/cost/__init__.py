"""The cost function J = J_b + Σ J_o, and the observations that go into it."""

from varqc.cost._cost import Cost
from varqc.cost._observations import Observations

__all__ = ["Cost", "Observations"]
