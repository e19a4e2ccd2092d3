"""The parts for training, validation and test that a data set's own layout gives."""

import collections
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

from licjax.files import read_bytes
from licjax.images.folders import NamedImage

_Role = Literal["train", "validation", "test", "unused"]

_WORDS: dict[str, _Role] = {
    "train": "train",
    "training": "train",
    "val": "validation",
    "valid": "validation",
    "validation": "validation",
    "test": "test",
    "testing": "test",
}


class Split(NamedTuple):
    train: list[NamedImage]
    validation: list[NamedImage]
    test: list[NamedImage]
    unused: list[NamedImage]
    """What lies beside the parts."""
    in_clips: bool = False
    """Whether the pictures of a folder are frames of one scene."""


def split_of(folder: Path | None, images: list[NamedImage]) -> Split:
    """By Vimeo90k's lists, or else by the names of subfolders. Without either, all is for training."""
    by_list = _by_lists(folder) if folder and folder.is_dir() else None
    role_of, parts = by_list or _by_folders(images), collections.defaultdict(list)
    for image in images:
        parts[role_of(image)].append(image)
    return Split(parts["train"], parts["validation"], parts["test"], parts["unused"], by_list is not None)


def _by_lists(folder: Path) -> Callable[[NamedImage], _Role] | None:
    """Each line of tri_trainlist.txt, sep_testlist.txt and the like names a clip's folder: 00001/0001."""
    root = folder.absolute().parent if folder.absolute().name == "sequences" else folder
    roles: dict[str, _Role] = {}
    for word in ("train", "val", "test"):  # A clip that any list keeps for testing is not trained on.
        for path in root.glob(f"*_{word}list.txt"):
            roles |= dict.fromkeys(read_bytes(path).decode(errors="replace").split(), _WORDS[word])
    if not roles or not all(re.fullmatch(r"[^/.]+/[^/.]+", clip) for clip in roles):
        return None
    rest: _Role = "unused" if "train" in roles.values() else "train"
    return lambda image: roles.get("/".join(image.path.parts[-3:-1]), rest)


def _by_folders(images: list[NamedImage]) -> Callable[[NamedImage], _Role]:
    children = collections.defaultdict(set)
    for parts in {PurePosixPath(image.name).parts[:-1] for image in images}:
        for depth, name in enumerate(parts):
            children[parts[:depth]].add(name)
    roles = {parent: _roles(names) for parent, names in children.items()}

    def role_of(image: NamedImage) -> _Role:
        parts = PurePosixPath(image.name).parts
        for depth, name in enumerate(parts):
            siblings = roles.get(parts[:depth], {})
            if (role := siblings.get(name, "unused" if "train" in siblings.values() else "train")) != "train":
                return role
        return "train"

    return role_of


def _roles(names: set[str]) -> dict[str, _Role]:
    """Of siblings. DIV2K_train_HR counts if half have such names, so a class bullet_train does not."""
    loose = {
        name: _WORDS[word] for name in names for word in re.findall("[a-z]+", name.lower()) if word in _WORDS
    }
    exact = {name: role for name, role in loose.items() if re.fullmatch(r"[a-z]+\d*", name.lower())}
    roles = loose if 2 * len(loose) >= len(names) and "train" in loose.values() else exact
    return roles if set(roles.values()) - {"train"} else {}
