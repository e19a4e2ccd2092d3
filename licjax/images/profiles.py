"""Deciding whether an ICC profile is kept, and converting through one to sRGB."""

import dataclasses
import functools
import io

import numpy as np
from PIL import Image, ImageCms

from licjax.images.picture import Picture

_MODES = {b"RGB ": "RGB", b"GRAY": "L", b"CMYK": "CMYK"}
DAMAGED_PROFILE = "dropped a damaged colour profile; the colours are taken as sRGB"


def vet_profile(picture: Picture) -> Picture:
    """Keeps the picture's profile only if it is sound, fits the pixels and differs from sRGB."""
    profile = picture.icc_profile
    if not profile:
        return dataclasses.replace(picture, icc_profile=None)
    mode = _MODES.get(profile[16:20])
    if mode is None or transform_to_srgb(profile, mode) is None:
        picture = picture.with_notices(DAMAGED_PROFILE)
    elif not _is_srgb(profile, mode):
        if mode == _mode_of(picture):
            return picture
        picture = picture.with_notices("dropped a colour profile that is for another kind of pixel")
    return dataclasses.replace(picture, icc_profile=None)


def convert_to_srgb(picture: Picture) -> Picture:
    """The same colours, as far as sRGB has them, without a profile. Grey stays grey."""
    transform = picture.icc_profile and transform_to_srgb(picture.icc_profile, _mode_of(picture))
    if not transform:
        return dataclasses.replace(picture, icc_profile=None)
    converted = transform.apply(Picture(picture.pixels).to_pil())
    pixels = np.atleast_3d(np.array(converted.convert(_mode_of(picture))))
    return dataclasses.replace(picture, pixels=pixels, icc_profile=None, stored=None)


@functools.lru_cache(maxsize=8)
def transform_to_srgb(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """The transform from pixels of a Pillow mode, or None if the profile cannot describe them."""
    # Threads share the transform, so it must not keep a cache of the last pixel.
    flags = ImageCms.Flags.NOCACHE
    if mode == "L":
        # Optimised, a grey curve is sampled so coarsely that shadows are off by several levels.
        flags |= ImageCms.Flags.NOOPTIMIZE
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB", flags=flags)
    except (OSError, ImageCms.PyCMSError):
        return None


@functools.lru_cache(maxsize=8)
def _is_srgb(profile: bytes, mode: str) -> bool:
    """Goes by what the profile does, since dozens of different files are all sRGB."""
    transform = transform_to_srgb(profile, mode)
    if transform is None or mode == "CMYK":
        return False
    greys = np.arange(256).repeat(3).reshape(-1, 3)
    cube = np.mgrid[0:256:17, 0:256:17, 0:256:17].reshape(3, -1).T
    probe = Image.fromarray((greys if mode == "L" else np.vstack([greys, cube]))[None].astype(np.uint8))
    moved = np.asarray(transform.apply(probe.convert(mode)), np.int16) - np.asarray(probe)
    return bool(np.abs(moved).max() <= 1)


def _mode_of(picture: Picture) -> str:
    return "RGB" if picture.pixels.shape[2] == 3 else "L"
