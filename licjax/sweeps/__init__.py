"""Sweeps. A sweep file needs only the names here."""

from licjax.sweeps.claims import Claim
from licjax.sweeps.runs import Run, quality_grid

__all__ = ["Claim", "Run", "quality_grid"]
