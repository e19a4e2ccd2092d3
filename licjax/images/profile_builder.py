"""ICC profiles for the colour spaces that files give as numbers instead of as a profile."""

import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from licjax.images.formats import unsupported

# Chromaticities are x and y of white, red, green and blue, in the order of PNG's cHRM chunk.
Chromaticities = tuple[float, ...]
# A curve from stored value to light is (exponent,), or the five parameters of ICC's function type 3.
_Curve = tuple[float, ...]

_D65 = (0.3127, 0.3290)
_SRGB = (*_D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
_SRGB_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
_D50_XYZ = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
_PNG_UNIT = 100_000
_PNG_DESCRIPTION = re.compile(rb"(?s)desc\0{7}.PNG(?: gAMA=(\d{1,9}))?(?: cHRM=((?:\d{1,9},){7}\d{1,9}))?\0")

# Code points of ITU-T H.273, in which 2 means "unspecified".
_PRIMARIES = {
    1: _SRGB,
    2: _SRGB,
    5: (*_D65, 0.64, 0.33, 0.29, 0.60, 0.15, 0.06),
    6: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    7: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    9: (*_D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    12: (*_D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
# Still images that are tagged with a video camera's curve (1, 6, 14, 15) are taken as sRGB.
_CURVES: dict[int, _Curve] = {4: (2.2,), 5: (2.8,), 8: (1.0,)} | dict.fromkeys(
    (1, 2, 6, 13, 14, 15), _SRGB_CURVE
)
_HDR_CURVES = {16: "PQ", 18: "HLG"}


def adobe_rgb_profile() -> bytes:
    """The wide-gamut space that cameras offer beside sRGB."""
    return _build("Compatible with Adobe RGB", (563 / 256,), (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06))


def refuse_hdr(transfer: int) -> None:
    if transfer in _HDR_CURVES:
        raise unsupported(f"HDR images ({_HDR_CURVES[transfer]})")


def profile_from_code_points(primaries: int, transfer: int, *, grey: bool) -> bytes | None:
    """The profile for an AVIF `nclx` box or a PNG `cICP` chunk. None means sRGB."""
    refuse_hdr(transfer)
    if primaries not in _PRIMARIES or transfer not in _CURVES:
        raise unsupported(f"images with colour primaries {primaries} and transfer curve {transfer}")
    if _PRIMARIES[primaries] == _SRGB and _CURVES[transfer] == _SRGB_CURVE:
        return None
    return _build(f"H.273 {primaries}/{transfer}", _CURVES[transfer], None if grey else _PRIMARIES[primaries])


def profile_in(info: Mapping[Any, Any], *, grey: bool) -> bytes | None:
    """The profile for Pillow's `info` on a PNG's sRGB, or else gAMA and cHRM. None means sRGB.

    Raises:
        ValueError: The numbers describe no colour space.
    """
    gamma, chromaticities = (None if "srgb" in info else info.get(x) for x in ("gamma", "chromaticity"))
    # A gamma of 1/2.2 is how programs say sRGB in these chunks.
    srgb_curve = gamma is None or abs(gamma - 1 / 2.2) < 0.005
    if srgb_curve and (grey or chromaticities is None or np.allclose(chromaticities, _SRGB, atol=0.001)):
        return None
    if gamma is not None and not 0.05 <= gamma <= 20:
        raise ValueError(f"gamma {gamma}")
    description = "PNG"
    if gamma is not None:
        description += f" gAMA={round(gamma * _PNG_UNIT)}"
    if chromaticities is not None:
        description += " cHRM=" + ",".join(str(round(value * _PNG_UNIT)) for value in chromaticities)
    curve = _SRGB_CURVE if gamma is None else (1 / gamma,)
    return _build(description, curve, None if grey else chromaticities or _SRGB)


def png_chunks_of(profile: bytes) -> dict[bytes, bytes]:
    """The chunks from which `profile_in` made this profile, or none if it is any other profile."""
    match = _PNG_DESCRIPTION.search(profile)
    return {
        name: b"".join(struct.pack(">I", int(number)) for number in numbers.split(b","))
        for name, numbers in zip((b"gAMA", b"cHRM"), match.groups() if match else (), strict=False)
        if numbers
    }


def _build(description: str, curve: _Curve, chromaticities: Chromaticities | None) -> bytes:
    """A version 2 display profile: grey if there are no chromaticities, else matrix and curves."""
    tags = {b"wtpt": b"XYZ \0\0\0\0" + _fixed_point(_D50_XYZ)}
    if chromaticities is None:
        tags[b"kTRC"] = curve_tag(curve)
    else:
        for channel, colorant in zip((b"r", b"g", b"b"), _colorants(chromaticities).T, strict=True):
            tags[channel + b"XYZ"] = b"XYZ \0\0\0\0" + _fixed_point(colorant)
            tags[channel + b"TRC"] = curve_tag(curve)
    return packed(description, tags, b"GRAY" if chromaticities is None else b"RGB ")


def tags_in(profile: bytes) -> dict[bytes, bytes]:
    """The tags of a profile that has been vetted."""
    table = struct.iter_unpack(">4sII", profile[132:][: 12 * int.from_bytes(profile[128:132])])
    return {name: profile[start : start + size] for name, start, size in table}


def packed(description: str, tags: dict[bytes, bytes], space: bytes, like: bytes = b"") -> bytes:
    """Makes a profile of these tags, with the version and class of `like`, or else for a display."""
    kind = like[8:24] or b"\2\x40\0\0mntr" + space + b"XYZ "
    text = description.encode() + b"\0"
    name = b"desc" + struct.pack(">4xI", len(text)) + text + bytes(78)
    tags = {b"desc": name, b"cprt": b"text\0\0\0\0CC0\0"} | tags
    start = 128 + 4 + 12 * len(tags)
    table, body = struct.pack(">I", len(tags)), b""
    offsets: dict[bytes, int] = {}
    for name, content in tags.items():
        if content not in offsets:
            offsets[content] = start + len(body)
            body += content + bytes(-len(content) % 4)
        table += struct.pack(">4sII", name, offsets[content], len(content))
    date = (2000, 1, 1, 0, 0, 0)  # fixed, so that the same image always compresses to the same bytes
    header = struct.pack(">I4x16s6H4s28x", start + len(body), kind, *date, b"acsp")
    return (header + _fixed_point(_D50_XYZ)).ljust(128, b"\0") + table + body


def curve_tag(curve: _Curve = _SRGB_CURVE) -> bytes:
    if len(curve) == 1:
        return b"curv" + struct.pack(">4xIH", 1, round(curve[0] * 256))
    return b"para" + struct.pack(">4xH2x", 3) + _fixed_point(np.array(curve))


def _colorants(chromaticities: Chromaticities) -> Float[np.ndarray, "3 3"]:
    """The matrix from linear RGB to XYZ, adapted to the D50 white of ICC's connection space."""
    x, y = np.reshape(chromaticities, (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])
    with np.errstate(all="ignore"):
        white, primaries = xyz[:, 0] / y[0], xyz[:, 1:]
        adaptation = np.linalg.inv(_BRADFORD) * (_BRADFORD @ _D50_XYZ / (_BRADFORD @ white)) @ _BRADFORD
        colorants = adaptation @ (primaries * np.linalg.solve(primaries, white))
    if not (np.abs(colorants) < 16).all():
        raise ValueError(f"chromaticities {chromaticities}")
    return colorants


def _fixed_point(values: Float[np.ndarray, " count"]) -> bytes:
    return np.round(values * 65536).astype(">i4").tobytes()
