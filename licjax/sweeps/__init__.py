"""Sweeps. A sweep file needs only the name here."""

from licjax.sweeps.runs import Run

__all__ = ["Run"]
