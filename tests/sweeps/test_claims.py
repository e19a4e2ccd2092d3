import dataclasses

import pytest

from licjax.errors import LicjaxError
from licjax.evaluation.scoring import Score
from licjax.sweeps import Claim, Run
from licjax.sweeps.sweep_files import load_sweep, locate_sweep
from licjax.training.config_files import CONFIGS, load_config

ARM, LOW, HIGH = (Run(name=name, config="lee_context") for name in ("arm", "low", "high"))
BLANK = Score(name="mean", pixels=1, bpp=0.4, psnr=30, ms_ssim=None, encode_s=1, decode_s=1)
SWEEPS = sorted(path.stem for path in (CONFIGS / "sweeps").glob("claims_*.py"))


def score(**figures):
    return dataclasses.replace(BLANK, **figures)


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [(0.96, 0.97, "holds"), (1.04, 1.05, "fails"), (0.99, 0.96, "undecided"), (0.99, 1.01, "undecided")],
)
def test_a_difference_within_the_spread_of_two_seeds_is_undecided(first, second, outcome):
    means = {"arm": score(loss=first), "arm-again": score(loss=second), "low": score(loss=1.0)}
    verdict = Claim(name="a", arm=ARM, rivals=(LOW,)).judge(means)
    assert verdict.outcome == outcome
    assert verdict.gain == pytest.approx(100 * (1 - first) / 0.4)


def test_quality_is_compared_at_the_arms_own_rate_and_never_beyond_the_rivals():
    claim = Claim(name="a", arm=ARM, rivals=(HIGH, LOW), by="psnr")
    means = {"low": score(bpp=0.2, psnr=28), "high": score(bpp=0.8, psnr=34)}
    verdict = claim.judge(means | {"arm": score(psnr=30.5), "arm-again": score(bpp=0.2, psnr=27.6)})
    assert verdict[:2] == pytest.approx((-0.5, -0.4)) and verdict.outcome == "fails"
    assert "both sides of 0.900" in claim.judge(means | {"arm": score(bpp=0.9), "arm-again": BLANK}).outcome
    assert claim.judge(means | {"arm": BLANK}).outcome == "untested: run arm-again has no scores"


def test_the_light_lossless_model_stays_smaller_in_its_quick_form():
    full, light = (
        load_config("li_ccn_lossless", quick=True, overrides={"form": x}).model for x in ("full", "light")
    )
    assert light.context_blocks < full.context_blocks


def test_a_claim_is_chosen_by_name_with_just_the_runs_that_it_needs():
    path = locate_sweep("claims_zhao")
    names = [run.name for run in load_sweep(path, claims=["zhao-fusion"]).runs]
    assert names == ["zhao-codec", "zhao-fusion", "zhao-no-fusion", "zhao-fusion-again"]
    with pytest.raises(LicjaxError, match="choose from zhao-fusion, zhao-rounding, main"):
        load_sweep(path, claims=["fusion"])


@pytest.mark.parametrize("form", ["paper", "quick_start", "quick"])
@pytest.mark.parametrize("name", SWEEPS)
def test_both_arms_of_a_claim_train_the_codec_equally_long(name, form):
    runs, claims = load_sweep(locate_sweep(name), quick=form == "quick", quick_start=form == "quick_start")
    configs = {run.name: (run.load(), run.init_from) for run in runs}

    def steps(name):
        config, before = configs[name]
        # A stage that freezes the whole codec trains a filter behind it, which one arm may lack.
        counted = (x for x in config.stages if not {"synthesis", "entropy_model"} <= set(x.frozen))
        return sum(stage.steps for stage in counted) + (steps(before) if before else 0)

    assert any(claim.main for claim in claims)
    for claim in claims:
        assert len({steps(run.name) for run in (claim.arm, claim.repeat, *claim.rivals)}) == 1, claim.name
        assert configs[claim.repeat.name][0].seed != configs[claim.arm.name][0].seed
