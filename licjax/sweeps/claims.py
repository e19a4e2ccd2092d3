"""Tests a claim that one run beats others fairly: at equal rate, and against the luck of a seed."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from licjax.errors import LicjaxError
from licjax.evaluation.curves import as_db
from licjax.evaluation.scoring import Score
from licjax.records import check_choices
from licjax.sweeps.runs import Run

_OTHER_SEED = 100
_UNITS = {
    "loss": "% of the rate saved, by the loss",
    "bpp": "% of the rate saved",
    "decode_s": "% of decoding time saved",
    "psnr": "dB of PSNR",
    "psnr_inside": "dB of PSNR inside the boxes",
    "ms_ssim": "dB of MS-SSIM",
    "ssim": "dB of SSIM",
}


class Verdict(NamedTuple):
    gain: float | None
    """Of the arm over its rivals. Above 0 is better."""
    repeated_gain: float | None
    """The same with another seed."""
    unit: str
    outcome: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement that one run beats others by some measure."""

    name: str
    arm: Run
    """The run that is said to win. It is trained twice, with two seeds."""
    rivals: tuple[Run, ...]
    """One run, or for a measure of quality several, whose rates lie on both sides of the arm's."""
    by: Literal["loss", "bpp", "decode_s", "psnr", "psnr_inside", "ms_ssim", "ssim"] = "loss"
    after: tuple[Run, ...] = ()
    """The runs that those start from."""
    main: bool = False
    """Whether it is its paper's main claim."""

    def __post_init__(self) -> None:
        check_choices(self)
        if not self.rivals or (len(self.rivals) > 1 and "%" in _UNITS[self.by]):
            raise LicjaxError(f"claim {self.name} has {len(self.rivals)} rivals; give one for {self.by}")

    @property
    def repeat(self) -> Run:
        overrides = {**self.arm.overrides, "seed": _OTHER_SEED}
        name = f"{self.arm.name}-again"
        return dataclasses.replace(self.arm, name=name, overrides=overrides, curve=name)

    @property
    def runs(self) -> tuple[Run, ...]:
        return *self.after, self.arm, *self.rivals, self.repeat

    def judge(self, means: Mapping[str, Score]) -> Verdict:
        """Judges it by each finished run's mean score. It is undecided unless both gains exceed their gap."""
        unit = _UNITS[self.by]
        try:
            rivals = sorted((means[run.name] for run in self.rivals), key=lambda score: score.bpp)
            first, second = (self._gain(means[run.name], rivals) for run in (self.arm, self.repeat))
        except KeyError as error:
            return Verdict(None, None, unit, f"untested: run {error.args[0]} has no scores")
        except LicjaxError as error:
            return Verdict(None, None, unit, f"untested: {error}")
        if min(abs(first), abs(second)) <= abs(first - second):
            return Verdict(first, second, unit, "undecided")
        return Verdict(first, second, unit, "holds" if first > 0 else "fails")

    def _gain(self, arm: Score, rivals: list[Score]) -> float:
        ours, *theirs = (self._value(score) for score in (arm, *rivals))
        if self.by == "loss":  # At equal distortion, a difference in bpp + λ·D is one in bpp.
            return 100 * (theirs[0] - ours) / rivals[0].bpp
        if self.by in ("bpp", "decode_s"):
            return 100 * (1 - ours / theirs[0])
        if len(rivals) > 1 and not rivals[0].bpp <= arm.bpp <= rivals[-1].bpp:
            raise LicjaxError(f"the rivals' rates do not lie on both sides of {arm.bpp:.3f} bpp")
        return ours - float(np.interp(math.log(arm.bpp), np.log([score.bpp for score in rivals]), theirs))

    def _value(self, score: Score) -> float:
        value = getattr(score, self.by)
        if value is None:
            raise LicjaxError(f"the scores have no {self.by}")
        return as_db(self.by, value)
