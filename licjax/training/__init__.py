"""Recipes. A config file needs only the two names here, and `licjax.train` runs it."""

from licjax.training.config import Config, Stage

__all__ = ["Config", "Stage"]
