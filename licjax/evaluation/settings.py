"""From the models that a user names to the settings that are scored."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from licjax.codec.bundle import Bundle
from licjax.codec.pipeline import Pipeline
from licjax.codec.rate import DEFAULT_QUALITY, check_request
from licjax.evaluation.curves import LADDER
from licjax.evaluation.trials import ModelSetting


def settings_of(
    bundles: Mapping[str, Bundle],
    qualities: Sequence[float] | None = None,
    effort: int | None = None,
    *,
    as_curves: bool,
    **options: Any,
) -> list[ModelSetting]:
    """One for a model of one rate, and one for each quality of any other. `options` are the pipeline's."""
    if qualities and all(bundle.model.levels == 1 for bundle in bundles.values()):
        check_request(1, qualities[0], None, None)
    qualities = qualities or (LADDER if as_curves else [DEFAULT_QUALITY])
    settings = []
    for source, bundle in bundles.items():
        first = ModelSetting(source, Pipeline(bundle, **options), None, effort)
        for quality in [None] if bundle.model.levels == 1 else dict.fromkeys(qualities):
            check_request(bundle.model.levels, quality, None, effort)
            settings.append(dataclasses.replace(first, quality=quality))
    return settings


def describe(setting: ModelSetting) -> dict[str, Any]:
    bundle = setting.pipeline.bundle
    return {
        "model": setting.source,
        "fingerprint": bundle.fingerprint.hex(),
        "quality": setting.quality,
        "step": bundle.step,
        "planned_steps": bundle.planned_steps or None,
    }
