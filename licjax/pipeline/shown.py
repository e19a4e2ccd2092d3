"""Brings a picture into 8 bits as a viewer shows it, which is what a lossy model is made for."""

import dataclasses

import imagecodecs
import numpy as np
from PIL import Image

from licjax.images import Picture
from licjax.images.profile_builder import curve_tag, packed, tags_in
from licjax.images.profiles import transform_to_srgb, vet_profile
from licjax.images.stored import Deep

_USUAL_GREYS = range(96, 160)  # How level 128 is shown, under gammas from about 3.2 to 1.5.
_FEW_LEVELS, _MOST_PIXELS = 32, 0.9  # So few levels of 8 bits, for this share of the pixels, are too few.
_ROWS = 256


def as_shown(picture: Picture) -> Picture:
    """Gives sRGB's curve to a picture whose own is far from it, as linear light is. Its gamut stays."""
    profile, is_grey = picture.icc_profile, picture.pixels.shape[2] == 1
    transform = profile and transform_to_srgb(profile, mode := "L" if is_grey else "RGB")
    if not profile or not transform:
        return picture
    if np.asarray(transform.apply(Image.new("L", (1, 1), 128).convert(mode)))[0, 0, 1] in _USUAL_GREYS:
        return picture
    tags = {name: x for name, x in tags_in(profile).items() if name.endswith(b"XYZ") or name == b"wtpt"}
    curves = [b"kTRC"] if is_grey else [b"rTRC", b"gTRC", b"bTRC"]
    target = packed("sRGB's curve", tags | dict.fromkeys(curves, curve_tag()), profile[16:20])
    if not is_grey and b"rXYZ" not in tags:  # A profile of tables has no primaries to keep.
        target = imagecodecs.cms_profile("srgb")
    stored, pixels = picture.stored, np.empty_like(picture.pixels)
    samples, white = (stored.colours, stored.white) if isinstance(stored, Deep) else (picture.pixels, 255)
    for top in range(0, len(samples), _ROWS):
        light = samples[top : top + _ROWS] / np.float32(white)
        shown = imagecodecs.cms_transform(
            light[..., 0] if is_grey else light, profile, target, colorspace="gray" if is_grey else "rgb"
        )
        pixels[top : top + _ROWS] = np.rint(255 * shown.clip(0, 1)).reshape(light.shape)
    original = picture.original and picture.original.beside()  # Its shell states the old curve.
    return vet_profile(
        dataclasses.replace(picture, pixels=pixels, icc_profile=target, stored=None, original=original)
    )


def needs_its_depth(picture: Picture) -> bool:
    """Tells whether 8 bits would erase what a deep picture holds, as in a dim scan or 12 bits of 16."""
    if not isinstance(stored := picture.stored, Deep):
        return False
    counts = np.sort(np.reshape(Image.fromarray(as_shown(picture).rgb()).histogram(), (3, 256)).sum(axis=0))
    if counts[-_FEW_LEVELS:].sum() < _MOST_PIXELS * counts.sum():
        return False
    return stored.white != 65535 or bool((stored.colours % 257).any())
