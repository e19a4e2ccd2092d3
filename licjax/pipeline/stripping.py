"""Removes from a picture all that names a person, a device, a place or a time."""

import dataclasses
import re
import struct

from licjax.images import Picture, jpeg
from licjax.images.profiles import packed, tags_in, transform_to_srgb

_COLOUR_TAGS = re.compile(rb"[rgb]XYZ|[rgbk]TRC|wtpt|bkpt|chad|chrm|cicp|lumi|([AD]2B|B2[AD])\d")
# The descriptions of the profiles that licjax builds. A PNG's says which chunks to write.
_OWN_NAMES = re.compile(
    rb"(?s)desc\0{7}.(PNG( gAMA=\d+)?( cHRM=[\d,]+)?|H\.273 \d+/\d+|Compatible with Adobe RGB)\0"
)


def anonymous(picture: Picture) -> Picture:
    """Returns the picture without metadata, and with a profile that holds its colours only."""
    bare = picture.stripped().with_profile(picture.icc_profile and _colours_of(picture.icc_profile))
    if not (bare.original and picture.original and (data := picture.original.jpeg)):
        return bare
    inks = jpeg.profile_in(data) if jpeg.size_in(data)[2] == 4 else None  # The pixels no longer have it.
    profile = _colours_of(inks) if inks and transform_to_srgb(inks) else bare.icc_profile
    return dataclasses.replace(bare, original=bare.original._replace(jpeg=jpeg.bare(data, profile)))


def _colours_of(profile: bytes) -> bytes:
    tags = tags_in(profile)
    own = _OWN_NAMES.match(tags.get(b"desc", b""))
    name = own[1].decode() if own else profile[16:20].decode("latin-1").strip()
    colours = {tag: content for tag, content in tags.items() if _COLOUR_TAGS.fullmatch(tag)}
    if profile[8] >= 4:  # That version has another type for text.
        record = struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", 2 * len(name), 28)
        colours |= dict.fromkeys((b"desc", b"cprt"), record + name.encode("utf-16-be"))
    return packed(name, colours, profile[16:20], like=profile)
