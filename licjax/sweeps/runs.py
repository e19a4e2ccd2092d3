"""Defines the runs that a sweep file lists."""

import dataclasses
import re
from collections.abc import Iterable

from licjax.errors import LicjaxError, naming
from licjax.training.config import Config
from licjax.training.config_files import Request


@dataclasses.dataclass(frozen=True, kw_only=True)
class Run(Request):
    """One training of a sweep, and its scoring.

    `config`, `overrides`, `quick`, `quick_start` and `steps` are what `licjax.train` would be given; a config
    file's path is from the sweep file's folder. `stages` has the indices of the stages to train, if not all.
    """

    name: str
    """Also its folder."""
    init_from: str | None = None
    """An earlier run, whose final weights this one starts from, or else a shipped model."""
    fresh: tuple[str, ...] = ()
    """The parts that are not taken from there."""
    curve: str | None = None
    """Runs that give the same name lie on one curve. By default, those of one architecture and metric do."""
    scored: bool = True

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.=+-]{0,99}", self.name) or self.name in ("report.html", "slurm"):
            raise LicjaxError(f"{self.name!r} cannot be a run's folder; use letters, digits and . _ = + -")

    def load(self) -> Config:
        with naming(f"run {self.name}"):
            return super().load()


def quality_grid(config: str, qualities: Iterable[int]) -> list[Run]:
    """Lists a run for each quality and each of the two metrics."""
    return [
        Run(name=f"{metric}-{quality}", config=config, overrides={"quality": quality, "metric": metric})
        for quality in qualities
        for metric in ("mse", "ms_ssim")
    ]
