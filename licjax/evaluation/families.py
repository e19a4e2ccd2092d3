"""Which models lie on one curve, and which are one point's seeds."""

import collections
import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from licjax.evaluation.curves import Curve, Point
from licjax.evaluation.trials import ModelSetting
from licjax.models.model import ARCHITECTURES, Model, file_of, is_built_in
from licjax.records import field_types

_NO_MATTER = ("seed", "checkpoint_every", "validate_every", "log_every")


class Member(NamedTuple):
    source: str
    model: Model
    training: Mapping[str, Any]
    """As a bundle stores it. Empty if the weights were made elsewhere."""
    curve: str | None = None
    """The user's choice."""

    @classmethod
    def of(cls, setting: ModelSetting, curve: str | None = None) -> "Member":
        return cls(setting.source, setting.pipeline.bundle.model, setting.pipeline.bundle.training, curve)

    @property
    def recipe(self) -> dict[str, Any]:
        """All that made its weights but the seed, by dotted name."""
        config = {key: x for key, x in self.training.get("config", {}).items() if key not in _NO_MATTER}
        rest = {key: x for key, x in self.training.items() if key != "config"}
        return dict(_flat(config)) | rest

    @property
    def rate(self) -> str:
        """What sets it: λ, or where no stage weighs the rate against distortion, the model's own settings."""
        config = self.training.get("config")
        if not config:
            return self.source
        losses = [stage["loss"] for stage in config["stages"]]
        weighed = any("distortion" in loss and any(x.endswith("rate") for x in loss) for loss in losses)
        return json.dumps([config["distortion_weight"], None if weighed else config["model"]])


def curve_names(members: Sequence[Member]) -> list[str]:
    """For each member. Points of a curve differ in their rate, and others get curves named by how they do."""
    kinds = {type(member.model) for member in members}
    names = [member.curve or _family(member, kinds) for member in members]
    for name in set(names):
        places = [i for i, x in enumerate(members) if names[i] == name and not x.curve]
        keys = _telling_keys([members[i] for i in places])
        for i in places if keys else ():
            names[i] += ", " + ", ".join(f"{key}={members[i].recipe.get(key)}" for key in keys)
    return names


def curves_of(names: Sequence[str], points: Sequence[Point]) -> list[Curve]:
    """Weights that are given twice count once."""
    grouped: dict[str, dict[object, list[Point]]] = {}
    seen, lossless = set(), {}
    for name, point in zip(names, points, strict=True):
        setting = point.setting
        assert isinstance(setting, ModelSetting)
        bundle, member = setting.pipeline.bundle, Member.of(setting)
        if (name, bundle.digest, setting.quality) in seen:
            continue
        seen.add((name, bundle.digest, setting.quality))
        key = (json.dumps(member.recipe) if "config" in member.training else setting.source), setting.quality
        grouped.setdefault(name, {}).setdefault(key, []).append(point)
        lossless[name] = bundle.model.lossless
    return [
        Curve.measured(name, [Point.of_seeds(*seeds) for seeds in groups.values()], lossless=lossless[name])
        for name, groups in grouped.items()
    ]


def _family(member: Member, kinds: set[type[Model]]) -> str:
    """One architecture, trained for one distortion, with the same switches."""
    model, config = member.model, member.training.get("config", {})
    if model.levels > 1 or model.lossless:
        return member.source
    switches = ["MS-SSIM"] * (config.get("metric") == "ms_ssim")
    switches += [f"box_weight={config['box_weight']:g}"] if config.get("box_weight") else []
    for field in (field for field in dataclasses.fields(model) if field.name in field_types(model)):
        value = getattr(model, field.name)
        is_switch = value is None or isinstance(value, str | bool) or field.metadata.get("switch")
        switches += [f"{field.name}={value}"] if is_switch and value != field.default else []
    return _class_name(type(model), kinds) + (f" ({', '.join(switches)})" if switches else "")


def _class_name(kind: type[Model], kinds: set[type[Model]]) -> str:
    """With its file, if a built-in model or one from another file has the same name."""
    namesakes = [x for x in ARCHITECTURES[kind.__name__] if is_built_in(x) or x in kinds]
    alone = is_built_in(kind) or len({file_of(x) for x in namesakes}) == 1
    return kind.__name__ if alone else f"{kind.__name__} in {file_of(kind) or kind.__module__}"


def _telling_keys(members: Sequence[Member]) -> list[str]:
    """Few settings that tell apart all the members that have one rate and different recipes."""
    keys: list[str] = []
    while True:
        groups = collections.defaultdict(list)
        for member in members:
            groups[member.rate, *(str(member.recipe.get(key)) for key in keys)].append(member.recipe)
        differing = (
            key
            for first, *others in groups.values()
            for other in others
            for key in first | other
            if first.get(key) != other.get(key)
        )
        if (key := next(differing, None)) is None:
            return keys
        keys.append(key)


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{path}{key}.")
    else:
        yield path.rstrip("."), value
