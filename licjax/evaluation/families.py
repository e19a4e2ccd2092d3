"""Decides which models lie on one curve, and which are seeds of one point."""

import ast
import collections
import contextlib
import dataclasses
import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from licjax.codec.bundle import Bundle
from licjax.evaluation.curves import Curve, Point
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Origin:
    """Says what made some weights, as plain data that saved scores keep."""

    source: str
    family: str
    """Its architecture, distortion and switches."""
    digest: str
    lossless: bool = False
    curve: str | None = None
    """The name that the user gave its curve."""
    version: str | None = None
    """Which of several classes of one name it is."""
    code: str | None = None
    """A hash of the classes in a user's file, for scores that were saved apart."""
    recipe: dict[str, Any] = dataclasses.field(default_factory=dict)
    """All that training was given but the seed, by dotted name. Empty if the weights were made elsewhere."""
    seed: int | None = None

    @property
    def rate(self) -> str:
        """Returns what sets its rate: λ, or the model's settings if no stage has both terms."""
        terms = collections.defaultdict[str, list[str]](list)
        for key, value in self.recipe.items():
            if found := re.fullmatch(r"stages\.(\d+)\.loss\.?(.*)", key):
                terms[found[1]] += [found[2]] if found[2] else value
        weighed = any(
            "distortion" in loss and any(x.endswith("rate") for x in loss) for loss in terms.values()
        )
        settings = {key: x for key, x in self.recipe.items() if key.startswith("model.") and not weighed}
        return json.dumps([self.recipe["distortion_weight"], settings]) if self.recipe else self.source


def origins_of(members: Sequence[Member]) -> list[Origin]:
    kinds, origins = {type(member.model) for member in members}, []
    for member, version in zip(members, _versions(members), strict=True):
        config = member.training.get("config", {})
        rest = {key: x for key, x in member.training.items() if x and key not in ("config", "some_pictures")}
        recipe = {
            key: x for key, x in _flat(config) if x is not None and key not in _NOT_OF_THE_RECIPE
        } | rest
        origin = Origin(
            source=member.source,
            family=_family(member, kinds),
            digest=member.bundle.digest if member.bundle else member.source,
            lossless=isinstance(member.model, LosslessCoding),
            curve=member.curve,
            version=version,
            code=None if is_built_in(type(member.model)) else _code_in(file_of(type(member.model))),
            recipe=recipe if "distortion_weight" in config else {},
            seed=config.get("seed"),
        )
        origins.append(origin)
    return origins


def curve_names(origins: Sequence[Origin]) -> list[str]:
    """Names each one's curve. Those of one rate get separate curves, named by how they differ."""
    names = [x.curve or x.family + f", code of {x.version}" * bool(x.version) for x in origins]
    for name in set(names):
        places = [i for i, x in enumerate(origins) if names[i] == name and not x.curve]
        keys = _distinguishing_keys([origins[i] for i in places])
        for i in places if keys else ():
            names[i] += ", " + ", ".join(f"{key}={origins[i].recipe.get(key)}" for key in keys)
    return [
        f"{name}, {origin.source}" if clash and not origin.curve else name
        for name, origin, clash in zip(names, origins, _clashes(names, origins), strict=True)
    ]


def curves_of(names: Mapping[str, str], origins: Sequence[Origin], points: Sequence[Point]) -> list[Curve]:
    """Joins models' points into the curves named for their sources. Weights given twice count once."""
    groups: dict[str, dict[object, list[Point]]] = collections.defaultdict(dict)
    seen, details, curves = set(), dict[str, dict[str, Any]](), [names[x.source] for x in origins]
    for name, point, origin, clash in zip(curves, points, origins, _clashes(curves, origins), strict=True):
        if (weights := (name, origin.digest, origin.version, point.setting.quality)) not in seen:
            seen.add(weights)
            recipe = json.dumps(origin.recipe) if origin.recipe and not clash else origin.source
            groups[name].setdefault((recipe, origin.version, point.setting.quality), []).append(point)
        effort = point.setting.spent_effort
        details[name] = {"lossless": origin.lossless, "note": f"effort {effort}" * (effort is not None)}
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


def _code_in(file: str | None) -> str | None:
    with contextlib.suppress(OSError, SyntaxError):
        classes = [
            ast.dump(x) for x in ast.parse(Path(file or "").read_bytes()).body if isinstance(x, ast.ClassDef)
        ]
        return hashlib.sha256(str(classes).encode()).hexdigest()[:16]
    return None


def _clashes(names: Sequence[str], origins: Sequence[Origin]) -> list[bool]:
    """Marks those that have one recipe and seed but other weights. Something unrecorded differs there."""
    keys = [
        (name, json.dumps(x.recipe), x.seed) if x.recipe else x.source
        for name, x in zip(names, origins, strict=True)
    ]
    weights = collections.defaultdict(set)
    for key, origin in zip(keys, origins, strict=True):
        weights[key].add(origin.digest)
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


def _distinguishing_keys(origins: Sequence[Origin]) -> list[str]:
    """Finds a few settings that tell apart all those that have one rate and different recipes."""
    keys: list[str] = []
    while True:
        groups = collections.defaultdict(list)
        for origin in origins:
            groups[origin.rate, *(str(origin.recipe.get(key)) for key in keys)].append(origin.recipe)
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
