"""The few facts of a picture's metadata that a person asks for first."""

from PIL import ExifTags

from licjax.images.metadata import exif
from licjax.images.metadata.directories import Directories, Directory, numbers
from licjax.images.metadata.exif import Tag
from licjax.images.metadata.record import Metadata, Text

_GPS = ExifTags.GPS


def summary_of(metadata: Metadata) -> dict[str, str]:
    tags = exif.parse(metadata.exif)
    elsewhere = "given in the XMP" * (b"GPSLatitude" in metadata.xmp)
    facts = {
        "metadata": ", ".join(metadata.kinds()) or "none",
        "taken": _text(tags.photo, Tag.DateTimeOriginal),
        "camera": f"{_text(tags.main, Tag.Make)} {_text(tags.main, Tag.Model)}".strip(),
        "place": _place(tags) or elsewhere,
        "description": _text(tags.main, Tag.ImageDescription),
        "text": ", ".join(
            dict.fromkeys(x.keyword.partition(b"\0")[0].decode("latin-1") for x in metadata.text)
        ),
        "resolution": "{:g}x{:g} dpi".format(*metadata.dpi) if metadata.dpi else "",
    }
    return {name: value[:200] for name, value in facts.items() if value}


def _text(directory: Directory, tag: int) -> str:
    return Text(b"", directory[tag].data.partition(b"\0")[0]).decoded().strip() if tag in directory else ""


def _place(tags: Directories) -> str:
    angles = []
    for angle, side in ((_GPS.GPSLatitude, _GPS.GPSLatitudeRef), (_GPS.GPSLongitude, _GPS.GPSLongitudeRef)):
        if parts := numbers(tags.place.get(angle), tags.order):
            degrees = sum(part / 60**index for index, part in enumerate(parts))
            angles.append(f"{degrees:.5f} {_text(tags.place, side)}")
    return ", ".join(angles)
