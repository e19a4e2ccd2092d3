"""From the models that a user names to the settings that are scored."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from licjax.codec.bundle import Bundle
from licjax.codec.rate import DEFAULT_QUALITY, check_request, check_tune, tuning_of
from licjax.evaluation.curves import LADDERS
from licjax.evaluation.trials import ModelSetting
from licjax.models.capabilities import Tune, level_count, tunes_of
from licjax.pipeline.pipeline import Pipeline


def settings_of(
    bundles: Mapping[str, Bundle],
    qualities: Sequence[float] | None = None,
    effort: int | None = None,
    *,
    as_curves: bool,
    tune: Tune = "psnr",
    **options: Any,
) -> list[ModelSetting]:
    """One for a model of one rate, and one for each quality of any other. `options` are the pipeline's."""
    if qualities and all(level_count(bundle.model) == 1 for bundle in bundles.values()):
        check_request(next(iter(bundles.values())).model, qualities[0])
    check_tune(tune)
    settings = []
    for source, bundle in bundles.items():
        model = bundle.model
        own = tuning_of(model, tune)
        first = ModelSetting(
            source, Pipeline(bundle, **options), None, effort, own if tunes_of(model)[1:] else None
        )
        wanted = qualities or (LADDERS[own] if as_curves else [DEFAULT_QUALITY])
        for quality in [None] if level_count(model) == 1 else dict.fromkeys(wanted):
            check_request(model, quality, effort=effort)
            settings.append(dataclasses.replace(first, quality=quality))
    return settings


def describe(setting: ModelSetting) -> dict[str, Any]:
    bundle = setting.pipeline.bundle
    return {
        "model": setting.source,
        "fingerprint": bundle.fingerprint.hex(),
        "quality": setting.quality,
        "tune": setting.tune,
        "effort": setting.spent_effort,
        "step": bundle.step,
        "planned_steps": bundle.planned_steps or None,
    }
