"""Explains why a path is not a model, for example a PyTorch checkpoint or a .lic file."""

import json
import os
import shlex
from pathlib import Path

from licjax.codec.container import MAGIC
from licjax.files import open_for_reading

_PYTORCH = (b"PK\x03\x04", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_ORBAX = ("_CHECKPOINT_METADATA", "_METADATA", "manifest.ocdbt")
_WEIGHTS = ("*.safetensors", "*.pth", "*.pth.tar", "*.pt")
_FROM_PARAMS = "restore its parameters in Python, and save licjax.Codec.of(model, params)"


def about_folder(path: Path, bundle_name: str) -> str:
    """Says what a folder without a bundle of this name is, and what to give instead."""
    inside = Path(os.path.abspath(path))
    for workdir in inside.parents:
        if os.path.isfile(workdir / bundle_name) and inside.is_relative_to(workdir / "checkpoints"):
            return (
                "this is Orbax's part of a workdir, which only resumes training; "
                f"give the workdir, {_word(os.path.relpath(workdir))}, for its latest weights"
            )
    if any(os.path.exists(folder / name) for folder in (path, *path.glob("[0-9]*")) for name in _ORBAX):
        return f"this is an Orbax checkpoint, which does not say what model it is of; {_FROM_PARAMS}"
    if runs := sorted(bundle.parent for bundle in path.glob(f"*/{bundle_name}")):
        return (
            f"this folder holds {len(runs)} run{'s' * (len(runs) > 1)}, as a sweep's does; "
            f"give one or more of them, such as {_word(runs[0])}"
        )
    if os.path.exists(path / "run.json"):
        return "this run has not saved a checkpoint yet; let it train further"
    if files := sorted(file for pattern in _WEIGHTS for file in path.glob(pattern)):
        return f"this folder has no {bundle_name}; give one of its files, such as {_word(files[0])}"
    return f"this folder has no {bundle_name}; give a workdir with a saved checkpoint"


def about_file(path: Path) -> str:
    """Says what a file that is no bundle is, and what to give instead."""
    with open_for_reading(path) as file:
        head = file.read(1 << 20)
    importing = f"convert it with licjax import-compressai {_word(path)} -o MODEL.safetensors"
    if path.suffix == ".npz":
        return f"these are bare arrays; {_FROM_PARAMS}"
    if head[8:9] == b"{":
        try:
            header = json.loads(head[8 : 8 + int.from_bytes(head[:8], "little")])
        except (ValueError, RecursionError):
            return "the file is damaged or truncated; copy it again"
        if "licjax" in str(header.get("__metadata__")):
            return "the file is damaged or truncated; copy it again"
        if any("g_a." in name for name in header):
            return f"these are weights of CompressAI; {importing}"
        return f"this is not a licjax model, as it does not describe its weights; {_FROM_PARAMS}"
    if head.startswith(_PYTORCH):
        return f"this looks like a PyTorch file; if it is of CompressAI, {importing}"
    if head.startswith(MAGIC):
        return "this is a compressed picture; give the model that wrote it, which licjax info names"
    if path.suffix == ".py":
        return f"this is code, not weights; give the workdir of licjax train --config {_word(path)}"
    return "this is not a licjax model, or it is truncated; make one with licjax export"


def _word(path: object) -> str:
    return shlex.quote(str(path))
