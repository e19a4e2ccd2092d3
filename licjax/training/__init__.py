"""Training. A config file needs only the two names here; `licjax.training.loop` runs it."""

from licjax.training.config import Config, Stage

__all__ = ["Config", "Stage"]
