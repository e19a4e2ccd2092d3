"""The runs that a sweep file lists."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

from licjax.errors import LicjaxError, naming
from licjax.training.config import Config
from licjax.training.config_files import as_text, load_config


@dataclasses.dataclass(frozen=True, kw_only=True)
class Run:
    """One training of a sweep, and its scoring."""

    name: str
    """Also its folder."""
    config: str
    """A config's name, or a file's path from the sweep file's folder."""
    overrides: Mapping[str, object] = dataclasses.field(default_factory=dict)
    """What --config.FIELD=VALUE would set."""
    quick: bool = False
    quick_start: bool = False
    steps: int | None = None
    stages: tuple[int, ...] | None = None
    """The indices of the stages to train, if not all. With `init_from`, runs share their first stages."""
    init_from: str | None = None
    """An earlier run, whose final weights this one starts from."""
    fresh: tuple[str, ...] = ()
    """The parts that are not taken from there."""
    curve: str | None = None
    """Runs that give the same name lie on one curve. By default, those of one architecture and metric do."""
    scored: bool = True

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.=+-]{0,99}", self.name) or self.name in ("report.html", "slurm"):
            raise LicjaxError(f"{self.name!r} cannot be a run's folder; use letters, digits and . _ = + -")

    def load(self, *, version_1: bool = False) -> Config:
        with naming(f"run {self.name}"):
            config = load_config(
                self.config,
                quick=self.quick,
                quick_start=self.quick_start,
                steps=self.steps,
                overrides=as_text(self.overrides),
                version_1=version_1,
            )
            if self.stages is None:
                return config
            if not self.stages or not set(self.stages) <= set(range(len(config.stages))):
                raise LicjaxError(f"its stages are {self.stages}; give indices below {len(config.stages)}")
            # Steps are counted from 0 again, so the same seed would repeat the earlier stages' crops.
            stages = tuple(config.stages[index] for index in self.stages)
            return dataclasses.replace(config, stages=stages, seed=config.seed + self.stages[0])


def quality_grid(config: str, qualities: Iterable[int]) -> list[Run]:
    """A run for each quality and each of the two metrics."""
    return [
        Run(name=f"{metric}-{quality}", config=config, overrides={"quality": quality, "metric": metric})
        for quality in qualities
        for metric in ("mse", "ms_ssim")
    ]
