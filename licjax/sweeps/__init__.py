"""Trains and scores many runs. A sweep file needs only the names here, and `licjax.sweep` runs it."""

from licjax.sweeps.claims import Claim
from licjax.sweeps.runs import Run, quality_grid

__all__ = ["Claim", "Run", "quality_grid"]
