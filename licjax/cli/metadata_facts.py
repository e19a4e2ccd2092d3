"""The few facts of a picture's metadata that a person asks for first."""

from PIL import ExifTags

from licjax.images import exif
from licjax.images.exif import Directories, Field, Tag
from licjax.images.metadata import Metadata, Text

_GPS = ExifTags.GPS


def facts_of(metadata: Metadata) -> dict[str, str]:
    tags = exif.parse(metadata.exif)
    elsewhere = "given in the XMP" * (b"GPSLatitude" in metadata.xmp)
    facts = {
        "metadata": ", ".join(metadata.kinds()) or "none",
        "taken": _text(tags, tags.below(tags.main.get(exif.PHOTO)).get(Tag.DateTimeOriginal)),
        "camera": " ".join(_text(tags, tags.main.get(tag)) for tag in (Tag.Make, Tag.Model)).strip(),
        "place": _place(tags) or elsewhere,
        "description": _text(tags, tags.main.get(Tag.ImageDescription)),
        "text": ", ".join(
            dict.fromkeys(x.keyword.partition(b"\0")[0].decode("latin-1") for x in metadata.text)
        ),
        "resolution": "{:g}x{:g} dpi".format(*metadata.dpi) if metadata.dpi else "",
    }
    return {name: value[:200] for name, value in facts.items() if value}


def _text(tags: Directories, field: Field | None) -> str:
    return Text(b"", tags.bytes_of(field).partition(b"\0")[0]).decoded().strip()


def _place(tags: Directories) -> str:
    angles, place = [], tags.below(tags.main.get(exif.PLACE))
    for angle, side in ((_GPS.GPSLatitude, _GPS.GPSLatitudeRef), (_GPS.GPSLongitude, _GPS.GPSLongitudeRef)):
        if parts := tags.numbers(place.get(angle))[:3]:
            degrees = sum(part / 60**index for index, part in enumerate(parts))
            angles.append(f"{degrees:.5f} {_text(tags, place.get(side))}")
    return ", ".join(angles)
