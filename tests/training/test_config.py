import math

import pytest

from licjax.errors import LicjaxError
from licjax.models import Lee2019, LiTCAE
from licjax.training import Config, Stage
from licjax.training.config_files import config_names, load_config


@pytest.mark.parametrize(
    ("name", "quality", "metric", "sizes", "weight"),
    [
        ("lee_context", 1, "mse", (128, 192, 0, 32), 0.001),
        ("lee_context", 5, "mse", (128, 192, 0, 32), 0.88 / 120),
        ("lee_context", 5, "ms_ssim", (128, 192, 0, 32), 27),
        ("lee_hybrid", 7, "mse", (320, 192, 228, 16), 0.97 / 30),
        ("lee_hybrid", 9, "ms_ssim", (400, 192, 408, 16), 297),
    ],
)
def test_lees_qualities_have_the_papers_sizes_and_weigh_nats(name, quality, metric, sizes, weight):
    config = load_config(name, overrides={"quality": str(quality), "metric": metric})
    model = config.model
    assert (model.hidden, model.latent, model.light_latent, model.sampled_positions) == sizes
    assert (config.distortion_weight, config.metric) == (pytest.approx(weight / math.log(2)), metric)


def test_lees_learning_rate_halves_every_50k_of_the_last_200k_steps():
    (stage,) = load_config("lee_context").stages
    rates = [stage.learning_rate_at(step) for step in (0, 799_999, 800_000, 850_000, 999_999)]
    assert rates == pytest.approx([5e-5, 5e-5, 2.5e-5, 1.25e-5, 5e-5 / 16])


def test_warm_up_and_cool_down_are_linear():
    stage = Stage(steps=10, learning_rate=1.0, warm_up=0.2, cool_down=0.4)
    assert [stage.learning_rate_at(step) for step in range(10)] == [0.5, 1, 1, 1, 1, 1, 1, 0.75, 0.5, 0.25]


@pytest.mark.parametrize(("total", "expected"), [(3, [1, 1, 1]), (10, [1, 8, 1]), (2002, [2, 1800, 200])])
def test_steps_are_shared_in_proportion_and_no_stage_is_lost(total, expected):
    stages = tuple(Stage(steps=steps, learning_rate=1) for steps in (1, 900, 100))
    config = Config(model=Lee2019(), stages=stages, distortion_weight=1)
    assert [stage.steps for stage in config.with_steps(total).stages] == expected


def test_overrides_reach_nested_settings_after_quick():
    overrides = {
        "model.hidden": "16",
        "model.hyper_abs": "False",
        "model.sampled_positions": "none",
        "stages.0.frozen": "analysis,hyper_analysis",
        "quantiser": "noise",
        "metric": "ms_ssim",
    }
    config = load_config("lee_context", quick=True, steps=7, overrides=overrides)
    assert config.model == Lee2019(hidden=16, latent=64, hyper_abs=False, sampled_positions=None)
    assert config.stages[0].frozen == ("analysis", "hyper_analysis")
    assert (config.quantiser, config.crop_size, config.steps) == ("noise", 192, 7)


def test_overrides_fit_together_in_any_order():
    config = load_config("lee_context", overrides={"micro_batches": "16", "batch_size": "64"})
    assert (config.micro_batches, config.batch_size) == (16, 64)


def test_another_metric_needs_its_own_weight():
    with pytest.raises(LicjaxError, match=r"give --config\.distortion_weight too"):
        load_config("zhao_blockwise", overrides={"metric": "ms_ssim"})
    config = load_config("zhao_blockwise", overrides={"metric": "ms_ssim", "distortion_weight": "8"})
    assert (config.metric, config.distortion_weight) == ("ms_ssim", 8)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Stage(steps=1, learning_rate=1, quantiser="rounded"),
        lambda: Config(model=Lee2019(), stages=(Stage(steps=1, learning_rate=1),), metric="ms-ssim"),
        lambda: LiTCAE(order="incline"),
    ],
)
def test_a_misspelt_choice_is_refused_when_the_record_is_built(build):
    with pytest.raises(LicjaxError, match="give one of"):
        build()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("quality", "6", "lee_hybrid"),
        ("batchsize", "2", "choose from .*batch_size"),
        ("batch_size", "2.5", "whole number"),
        ("batch_size", "0", "above 0"),
        ("distortion_weight", "nan", "give a number"),
        ("crop_size", "100", "multiple of 64"),
        ("metric", "psnr", "mse, ms_ssim"),
        ("model", "x", "several settings"),
        ("model.latent", "-1", "at least 1"),
        ("model.sampled_positions", "-1", "at least 1"),
        ("model.hyper_abs", "maybe", "true or false"),
        ("stages.1.steps", "5", "index below 1"),
    ],
)
def test_a_bad_override_is_explained(name, text, cause):
    with pytest.raises(LicjaxError, match=cause):
        load_config("lee_context", overrides={name: text})


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1", "no function get_config"),
        ("def get_config():\n    return y", r"c\.py:2: NameError"),
        ("(", "SyntaxError"),
    ],
)
def test_a_bad_config_file_is_explained(tmp_path, source, cause):
    (tmp_path / "c.py").write_text(source)
    with pytest.raises(LicjaxError, match=cause):
        load_config(str(tmp_path / "c.py"))


def test_li_rois_crop_fits_the_lowest_picture_of_kitti():
    assert load_config("li_roi").crop_size <= 370


def test_chapter_5s_post_model_trains_at_the_size_at_which_it_attends():
    full, quick = (load_config("li_nonlocal", quick=quick) for quick in (False, True))
    assert full.stages[-1].crop_size == 8 * full.model.attention_side == 480
    assert (quick.stages[-1].crop_size or quick.crop_size) == 8 * quick.model.attention_side


@pytest.mark.parametrize("name", [x for x in config_names() if x.startswith("li_")])
def test_the_thesis_lowers_its_learning_rates_on_plateaus(name):
    stages = load_config(name).stages
    assert stages[-1].plateau_drops and not any(stage.drops for stage in stages)


def test_a_quick_form_may_have_its_own_default_but_takes_the_budget_that_it_is_given():
    budgets = [
        load_config("li_content_weighted", quick=True, overrides=x).model.budget_bpp
        for x in ({}, {"bpp": "0.15"})
    ]
    assert budgets == [0.48, 0.15]
