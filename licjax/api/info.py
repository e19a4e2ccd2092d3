"""Describes a .lic file or a model in words."""

import contextlib
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

from licjax.api.streams import STANDARD_INPUT, input_path, open_input
from licjax.codec import container as containers
from licjax.errors import naming
from licjax.files import is_safetensors, refuse_urls
from licjax.images.metadata import Metadata, Text
from licjax.loading.catalogue import LEVELS, TUNINGS, shipped_name
from licjax.pipeline import metadata
from licjax.pipeline.described import described, holds_jpeg
from licjax.pipeline.sample_kinds import kind_in


def info(source: str | os.PathLike[str]) -> dict[str, str]:
    """Describes a .lic file, a workdir, a bundle or a shipped model. It decodes nothing and runs no code.

    The result has a line of text for each fact, such as "size" or "model". It is meant for people to read.
    """
    path = input_path(source)
    is_other_file = os.path.isfile(path) and path.suffix.lower() != containers.BUNDLE_SUFFIX
    is_lic = path is STANDARD_INPUT or path.suffix.lower() == containers.SUFFIX
    if is_lic or (is_other_file and not is_safetensors(path)):
        refuse_urls(source)
        return _file_facts(path)
    return _model_facts(source)


def _file_facts(path: Path) -> dict[str, str]:
    with open_input(path) as file, naming(path):
        container, size = containers.read_container(file)
        kind, original = kind_in(container), metadata.original_of(container)
        header = described(container)
    channels = ("grey" if container.grey else "RGB") + " with alpha" * bool(container.alpha or kind.has_alpha)
    channels += f", as {kind.name}" * bool(kind.name)
    facts = {
        "format": f"licjax picture, version {containers.VERSION}",
        "size": f"{container.width}x{container.height}",
        "channels": channels + (", with a colour profile" if header.icc_profile else ""),
        "model": container.fingerprint.hex(),
        "bytes": f"{size} ({8 * size / (container.width * container.height):.4f} bpp)",
    }
    if name := shipped_name(container.fingerprint):
        facts["model"] += f" ({name})"
        if container.level is not None and container.level < LEVELS * len(TUNINGS.get(name, ())):
            tuning, level = divmod(container.level, LEVELS)
            facts |= {"quality": f"{1 + 99 * level / (LEVELS - 1):.4g}", "tune": TUNINGS[name][tuning]}
    facts |= {name: text[:200] for name, text in _metadata_facts(header.metadata).items() if text}
    if container.metadata:
        facts["metadata"] += f" ({len(container.metadata)} bytes)"
    if original:
        more = ", with parts that only --format original writes" * original.shell.has_more
        kept = f"{len(container.source or b'')} bytes"
        if holds_jpeg(container):
            kept = "every coefficient" if original.is_stripped else "every byte"
        facts["source"] = f"{original.format}, SHA-256 {original.digest.hex()}... ({kept} kept{more})"
    return facts


def _metadata_facts(described: Metadata) -> dict[str, str]:
    """Picks the few facts that a person asks for first. Damaged EXIF gives those that can be read."""
    facts = {"metadata": ", ".join(described.kinds()) or "none"}
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        (tags := Image.Exif()).load(described.exif)
        facts["camera"] = f"{_text(tags.get(Base.Make))} {_text(tags.get(Base.Model))}".strip()
        facts["description"] = _text(tags.get(Base.ImageDescription))
        facts["taken"] = _text(tags.get_ifd(IFD.Exif).get(Base.DateTimeOriginal))
        place, angles = tags.get_ifd(IFD.GPSInfo), []
        for angle, side in ((GPS.GPSLatitude, GPS.GPSLatitudeRef), (GPS.GPSLongitude, GPS.GPSLongitudeRef)):
            if parts := np.ravel(place.get(angle, ())).tolist():
                degrees = sum(float(part) / 60**index for index, part in enumerate(parts[:3]))
                angles.append(f"{degrees:.5f} {_text(place.get(side))}")
        facts["place"] = ", ".join(angles)
    keywords = (text.keyword.partition(b"\0")[0].decode("latin-1") for text in described.text)
    return facts | {
        "place": facts.get("place") or "given in the XMP" * (b"GPSLatitude" in described.xmp),
        "text": ", ".join(dict.fromkeys(keywords)),
        "resolution": "{:g}x{:g} dpi".format(*described.dpi) if described.dpi else "",
    }


def _text(value: Any) -> str:
    """Decodes a tag's text. Pillow takes it for Latin-1, where most writers use UTF-8."""
    raw = value if isinstance(value, bytes) else str(value or "").encode("latin-1")
    return Text(b"", raw.partition(b"\0")[0]).decoded().strip()


def _model_facts(source: str | os.PathLike[str]) -> dict[str, str]:
    from licjax.loading.sources import read_weights  # It imports JAX, which a .lic file's facts do not need.

    bundle = read_weights(source)
    settings = ", ".join(f"{name}={value}" for name, value in bundle.architecture["settings"].items())
    facts = {
        "format": f"licjax model, version {bundle.version}",
        "model": bundle.fingerprint.hex(),
        "architecture": f"{bundle.architecture['class']}({settings})",
        "parameters": f"{sum(tensor.size for tensor in bundle.tensors.values()):,}",
    }
    if bundle.definition and "file" in bundle.definition:
        facts["defined in"] = bundle.definition["file"] or "no file"
    if config := bundle.training.get("config"):
        steps = f"{bundle.training['step']:,} of {bundle.planned_steps:,} steps, {config['metric']}"
        facts["training"] = f"{steps}, distortion weight {config['distortion_weight']:.4g}"
    return facts
