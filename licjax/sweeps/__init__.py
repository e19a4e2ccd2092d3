"""Sweeps. A sweep file needs only the names here."""

from licjax.sweeps.runs import Run, quality_grid

__all__ = ["Run", "quality_grid"]
