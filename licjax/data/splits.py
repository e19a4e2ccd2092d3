"""Divides a data set into parts for training, validation and test, as its own layout says."""

import collections
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

from licjax.data.folders import NamedImage
from licjax.files import find_files, read_bytes
from licjax.images.formats import IMAGE_SUFFIXES

_Role = Literal["train", "validation", "test", "unused"]

_WORDS: dict[str, _Role] = {
    "train": "train",
    "training": "train",
    "val": "validation",
    "valid": "validation",
    "validation": "validation",
    "dev": "validation",
    "eval": "test",
    "evaluation": "test",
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
    """Splits by Vimeo90k's lists, or else by the names of subfolders. Without either, all is trained on."""
    places = [image.name.rpartition("sequences/")[0] for image in images]
    by_list = {
        place: role_of
        for place in set(places)
        if folder and folder.is_dir() and (role_of := _by_lists(folder.absolute() / place))
    }
    by_folders, parts = _by_folders(images), collections.defaultdict(list)
    for place, image in zip(places, images, strict=True):
        parts[by_list.get(place, by_folders)(image)].append(image)
    return Split(parts["train"], parts["validation"], parts["test"], parts["unused"], bool(by_list))


def has_test_part(folder: Path) -> bool:
    paths = find_files(folder, IMAGE_SUFFIXES) if folder.is_dir() else []
    return bool(split_of(folder, [NamedImage(x, x.relative_to(folder).as_posix()) for x in paths]).test)


def _by_lists(folder: Path) -> Callable[[NamedImage], _Role] | None:
    """Each line of tri_trainlist.txt, sep_testlist.txt and the like names a clip's folder: 00001/0001."""
    root = folder.parent if folder.name == "sequences" else folder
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
    """Gives sibling folders the roles that their names state.

    A name with further words, such as train_hr, counts beside test_hr or if half of the folders have such
    names. So a class called bullet_train does not.
    """
    loose, rests = {}, {}
    for name in names:
        words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
        for word in words:
            if role := _WORDS.get(word.removesuffix("set")):
                loose[name], rests[name] = role, tuple(x for x in words if x not in (word, "set"))
    trained = {rests[name] for name in loose if loose[name] == "train"}
    paired = trained & {rests[name] for name in loose if loose[name] != "train"}
    strict = {name: role for name, role in loose.items() if not rests[name] or rests[name] in paired}
    roles = loose if 2 * len(loose) >= len(names) and trained else strict
    return roles if set(roles.values()) - {"train"} else {}
