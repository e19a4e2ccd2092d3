"""Decides which models lie on one curve, and which are seeds of one point."""

import collections
import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from licjax.codec.bundle import Bundle
from licjax.evaluation.curves import Curve, Point
from licjax.evaluation.trials import ModelSetting
from licjax.models.capabilities import LosslessCoding, level_count
from licjax.models.model import ARCHITECTURES, Model, file_of, is_built_in
from licjax.records import field_types

_NOT_OF_THE_RECIPE = ("seed", "checkpoint_every", "validate_every", "log_every")


class Member(NamedTuple):
    """Describes a model that is to be placed on a curve."""

    source: str
    model: Model
    training: Mapping[str, Any]
    """As a bundle stores it. Empty if the weights were made elsewhere."""
    curve: str | None = None
    """The name that the user gave its curve."""
    bundle: Bundle | None = None
    """None before training."""

    @classmethod
    def of(cls, source: str, bundle: Bundle, curve: str | None = None) -> "Member":
        return cls(source, bundle.model, bundle.training, curve, bundle)

    @property
    def recipe(self) -> dict[str, Any]:
        """Returns all that made its weights but the seed, by dotted name."""
        config = {
            key: x for key, x in self.training.get("config", {}).items() if key not in _NOT_OF_THE_RECIPE
        }
        rest = {key: x for key, x in self.training.items() if x and key not in ("config", "some_pictures")}
        return dict(_flat(config)) | rest

    @property
    def rate(self) -> str:
        """Returns what sets its rate: λ, or the model's settings if no stage has both terms."""
        config = self.training.get("config")
        if not config:
            return self.source
        losses = [stage["loss"] for stage in config["stages"]]
        weighed = any("distortion" in loss and any(x.endswith("rate") for x in loss) for loss in losses)
        return json.dumps([config["distortion_weight"], None if weighed else config["model"]])


def curve_names(members: Sequence[Member]) -> list[str]:
    """Names each member's curve. Members of one rate get separate curves, named by how they differ."""
    kinds = {type(member.model) for member in members}
    names = [member.curve or _family(member, kinds) for member in members]
    for i, version in enumerate(_versions(members)):
        names[i] += f", code of {version}" if version and not members[i].curve else ""
    for name in set(names):
        places = [i for i, x in enumerate(members) if names[i] == name and not x.curve]
        keys = _distinguishing_keys([members[i] for i in places])
        for i in places if keys else ():
            names[i] += ", " + ", ".join(f"{key}={members[i].recipe.get(key)}" for key in keys)
    return [
        f"{name}, {member.source}" if clash and not member.curve else name
        for name, member, clash in zip(names, members, _clashes(names, members), strict=True)
    ]


def curves_of(names: Mapping[str, str], points: Sequence[Point]) -> list[Curve]:
    """Joins models' points into the curves named for their sources. Weights given twice count once."""
    settings = [point.setting for point in points if isinstance(point.setting, ModelSetting)]
    members, curves = [Member.of(x.source, x.bundle) for x in settings], [names[x.source] for x in settings]
    groups: dict[str, dict[object, list[Point]]] = collections.defaultdict(dict)
    seen, details = set(), dict[str, dict[str, Any]]()
    for name, point, setting, member, version, clash in zip(
        curves, points, settings, members, _versions(members), _clashes(curves, members), strict=True
    ):
        if (weights := (name, setting.bundle.digest, version, setting.quality)) not in seen:
            seen.add(weights)
            recipe = json.dumps(member.recipe) if "config" in member.training and not clash else member.source
            groups[name].setdefault((recipe, version, setting.quality), []).append(point)
        effort = setting.spent_effort
        details[name] = {"lossless": True} if effort is None else {"note": f"effort {effort}"}
    means = {name: [Point.of_seeds(*seeds) for seeds in group.values()] for name, group in groups.items()}
    return [Curve.measured(name, found, is_model=True, **details[name]) for name, found in means.items()]


def _versions(members: Sequence[Member]) -> list[str | None]:
    """Tells apart classes of one name and file that compute different things, by each one's first source.

    Running a file or a notebook's cell again makes a new class, whether or not its code has changed.
    """
    firsts: dict[object, list[Member]] = collections.defaultdict(list)
    found = []
    for member in members:
        kind, bundle = type(member.model), member.bundle
        known = firsts[kind.__name__, file_of(kind)]
        alike = (x for x in known if type(x.model) is kind or not bundle or bundle.may_be_of(type(x.model)))
        if (first := next(alike, None)) is None:
            known.append(first := member)
        found.append((first.source, known))
    return [source if len(known) > 1 else None for source, known in found]


def _clashes(names: Sequence[str], members: Sequence[Member]) -> list[bool]:
    """Marks members that have one recipe and seed but other weights. Something unrecorded differs there."""
    keys = [
        (name, json.dumps(x.recipe), x.training["config"].get("seed")) if "config" in x.training else x.source
        for name, x in zip(names, members, strict=True)
    ]
    weights = collections.defaultdict(set)
    for key, member in zip(keys, members, strict=True):
        weights[key].add(member.bundle.digest if member.bundle else member.source)
    return [len(weights[key]) > 1 for key in keys]


def _family(member: Member, kinds: set[type[Model]]) -> str:
    """Names a member's architecture, with its distortion and the switches that are not at their defaults."""
    model, config = member.model, member.training.get("config", {})
    if level_count(model) > 1 or isinstance(model, LosslessCoding):
        return member.source
    switches = ["MS-SSIM"] * (config.get("metric") == "ms_ssim")
    switches += [f"box_weight={config['box_weight']:g}"] if config.get("box_weight") else []
    for field in (field for field in dataclasses.fields(model) if field.name in field_types(model)):
        value = getattr(model, field.name)
        is_switch = value is None or isinstance(value, str | bool) or field.metadata.get("switch")
        switches += [f"{field.name}={value}"] if is_switch and value != field.default else []
    return _class_name(type(model), kinds) + (f" ({', '.join(switches)})" if switches else "")


def _class_name(kind: type[Model], kinds: set[type[Model]]) -> str:
    """Adds the class's file, if a built-in model or one from another file has the same name."""
    namesakes = [x for x in ARCHITECTURES[kind.__name__] if is_built_in(x) or x in kinds]
    alone = is_built_in(kind) or len({file_of(x) for x in namesakes}) == 1
    return kind.__name__ if alone else f"{kind.__name__} in {file_of(kind) or kind.__module__}"


def _distinguishing_keys(members: Sequence[Member]) -> list[str]:
    """Finds a few settings that tell apart all the members that have one rate and different recipes."""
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
