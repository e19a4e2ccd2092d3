"""Reduces a picture to the 8 bits that a viewer shows, which is what a lossy model is made for."""

import dataclasses

import imagecodecs
import numpy as np
from PIL import Image

from licjax.images.picture import Alpha, Deep, Picture, Pixels
from licjax.images.profiles import SRGB_CURVE, packed, tags_in, transform_to_srgb, vet_profile

_USUAL_GREYS = range(96, 160)  # How level 128 is shown, under gammas from about 3.2 to 1.5.
_FEW_LEVELS, _MOST_PIXELS = 32, 0.9  # So few levels of 8 bits, for this share of the pixels, are too few.
_ROWS, _HALVINGS = 256, 4


def as_shown(picture: Picture) -> Picture:
    """Gives sRGB's curve to a picture whose own is far from it, as linear light is. Its gamut stays."""
    profile, is_grey = picture.icc_profile, picture.pixels.shape[2] == 1
    if not profile or not (transform := transform_to_srgb(profile)):
        return picture
    middle_grey = transform.apply(Image.new("L", (1, 1), 128).convert(transform.input_mode))
    if np.asarray(middle_grey)[0, 0, 1] in _USUAL_GREYS:
        return picture
    tags = {name: x for name, x in tags_in(profile).items() if name.endswith(b"XYZ") or name == b"wtpt"}
    curves = [b"kTRC"] if is_grey else [b"rTRC", b"gTRC", b"bTRC"]
    target = packed("sRGB's curve", tags | dict.fromkeys(curves, SRGB_CURVE), profile[16:20])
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
    if original := picture.original:  # Its shell states the old curve, so it cannot take these pixels.
        original = original._replace(shell=original.shell._replace(orientation=0))
    picture = dataclasses.replace(picture, pixels=pixels, stored=None, original=original)
    return vet_profile(picture.with_profile(target))


def needs_its_depth(picture: Picture) -> bool:
    """Tells whether 8 bits would erase what a deep picture holds, as in a dim scan or 12 bits of 16."""
    if not isinstance(stored := picture.stored, Deep):
        return False
    counts = np.sort(np.reshape(Image.fromarray(as_shown(picture).rgb()).histogram(), (3, 256)).sum(axis=0))
    if counts[-_FEW_LEVELS:].sum() < _MOST_PIXELS * counts.sum():
        return False
    return stored.white != 65535 or bool((stored.colours % 257).any())


def with_invisible_filled(pixels: Pixels, alpha: Alpha | None) -> Pixels:
    """Gives cheap colours to the pixels whose alpha is 0: the visible ones run on, and fade to one colour.

    A flat colour right up to the cut-out would cost an edge, and that edge would ring into what is seen.
    """
    if alpha is None or alpha.all():
        return pixels
    return np.asarray(_filled(Image.fromarray(np.dstack([pixels, alpha])), _HALVINGS))[..., :-1]


def _filled(image: Image.Image, halvings: int) -> Image.Image:
    image.putalpha(visible := image.getchannel("A").point(lambda opacity: 255 * (opacity > 0)))
    if halvings:
        small = _filled(image.reduce(2), halvings - 1)  # Pillow weighs by alpha as it shrinks.
        fill = small.resize(image.size, Image.Resampling.BILINEAR, (0, 0, image.width / 2, image.height / 2))
    else:
        seen = np.asarray(image)[np.asarray(visible) > 0]
        fill = Image.new(image.mode, image.size, tuple(map(int, seen.mean(axis=0))) if len(seen) else "black")
    fill.paste(image, mask=visible)
    return fill
