"""Trains a model by a recipe. A config file needs only `Config` and `Stage`, and `licjax.train` runs it."""

from licjax.training.config import Config, Stage
from licjax.training.hosts import join_hosts

__all__ = ["Config", "Stage", "join_hosts"]
