"""Finds classical codecs by name, and runs those of Pillow and its plugins, tuned as far as they can be."""

import dataclasses
import importlib.metadata
import io
import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import PIL.features
import PIL.Image

from licjax.errors import LicjaxError
from licjax.evaluation.hevc import Metric, hevc_curve
from licjax.evaluation.trials import Setting, Trial, cannot_code, timed
from licjax.images import Picture
from licjax.images.decoding import to_8_bits
from licjax.images.guards import strict_pillow
from licjax.models.capabilities import Tune

_log = logging.getLogger(__name__)

_Options = dict[str, Any]
# By their names in --against: the title, Pillow's name, and the plugin or else the library and its feature.
_FORMATS = {
    "jpeg": ("JPEG", "JPEG", "libjpeg-turbo", "libjpeg_turbo"),
    "webp": ("WebP", "WEBP", "libwebp", "webp"),
    "avif": ("AVIF", "AVIF", "libavif", "avif"),
    "jpeg2000": ("JPEG 2000", "JPEG2000", "OpenJPEG", "jpg_2000"),
    "png": ("PNG", "PNG", "zlib", "zlib"),
    "jxl": ("JPEG XL", "JXL", "pillow-jxl-plugin", ""),
    "heic": ("HEIC", "HEIF", "pillow-heif", ""),
}
_LOSSY_WAVELET = {"irreversible": True, "mct": 1, "no_jp2": True, "quality_mode": "rates"}
# The fixed options, and the qualities of a curve. Those of JPEG 2000 are compression ratios.
_LOSSY: dict[str, tuple[_Options, Sequence[int]]] = {
    "jpeg": ({"subsampling": "4:2:0", "optimize": True}, (2, 5, 7, 10, 20, 35, 50, 70, 85, 95)),
    "webp": ({"method": 6}, (0, 10, 25, 50, 75, 85, 92, 97)),
    "avif": ({"subsampling": "4:4:4", "speed": 6}, (10, 22, 34, 46, 58, 70, 82, 92)),
    "jpeg2000": (_LOSSY_WAVELET, (192, 96, 64, 48, 32, 24, 16, 10)),
    "jxl": ({"effort": 7}, (10, 25, 45, 65, 78, 87, 93)),
    "heic": ({"chroma": 444}, (10, 20, 30, 40, 50, 60, 70)),
}
_FOR_PSNR = {"avif": {"advanced": {"tune": "psnr"}}, "heic": {"enc_params": {"tune": "psnr"}}}
_LOSSLESS: dict[str, _Options] = {
    "webp": {"lossless": True, "quality": 100},
    "jpeg2000": {"mct": 1, "no_jp2": True},
    "png": {"optimize": True},
    "jxl": {"lossless": True, "effort": 7},
}
_HEVC: dict[str, Metric] = {"hevc": "psnr", "hevc-ssim": "ssim"}
_ALIASES = {"jpg": "jpeg", "jp2": "jpeg2000", "j2k": "jpeg2000", "jpegxl": "jxl", "heif": "heic"}


class Rival(NamedTuple):
    """Holds a classical codec, with the settings that make its curve."""

    name: str
    note: str
    """Its version, settings and tuning, in words."""
    settings: Sequence[Setting]
    lossless: bool = False


@dataclasses.dataclass(frozen=True)
class PillowSetting:
    """Runs one of Pillow's formats with fixed options."""

    label: str
    pillow_name: str
    options: _Options

    def keeps_depth(self, picture: Picture) -> bool:
        """Pillow has 16 bits in grey only, and in these lossless formats."""
        is_lossless = self.pillow_name in ("PNG", "JPEG2000") and "quality_layers" not in self.options
        return is_lossless and picture.pixels.shape[2] == 1

    def run(self, picture: Picture) -> Trial:
        deep = picture.stored.samples[..., 0] if picture.stored else None
        image, file = picture.to_pil() if deep is None else PIL.Image.fromarray(deep), io.BytesIO()
        try:
            _, encode_s = timed(lambda: image.save(file, self.pillow_name, **self.options))
            with strict_pillow(image.width * image.height):
                copy, decode_s = timed(
                    lambda: PIL.Image.open(io.BytesIO(file.getvalue())).convert(image.mode)
                )
        except (OSError, ValueError, RuntimeError) as error:
            raise cannot_code(self.label, error) from error
        trial = Trial(len(file.getvalue()), np.atleast_3d(copy), encode_s, decode_s)
        if deep is None:
            return trial
        scaled = to_8_bits(trial.decoded, getattr(picture.stored, "white", 255))
        return trial._replace(decoded=scaled, kept_depth=np.array_equal(copy, deep))


def rivals(names: str, *, lossy: bool, lossless: bool, tune: Tune = "psnr") -> Iterator[Rival]:
    """Yields the codecs of a list such as "jpeg,avif", lossy or lossless as the models are."""
    words = re.sub("[ _-]", "", names).lower().split(",")
    aliases = _ALIASES | {"hevcssim": "hevc-ssim", "hevc": "hevc" if tune == "psnr" else "hevc-ssim"}
    for name in dict.fromkeys(aliases.get(word, word) for word in words if word):
        if name in _FORMATS:
            yield from _through_pillow(name, lossy=lossy, lossless=lossless, tune=tune)
        elif name not in _HEVC:
            choices = ", ".join([*_FORMATS, *_HEVC])
            raise LicjaxError(f"--against: there is no codec {name!r}; choose from {choices}")
        elif lossy:
            yield Rival(*hevc_curve(_HEVC[name]))
        else:
            _log.warning("HEVC is left out: it is run against lossy models only")


def _through_pillow(name: str, *, lossy: bool, lossless: bool, tune: Tune) -> Iterator[Rival]:
    (title, pillow_name, *_), version = _FORMATS[name], _load(*_FORMATS[name])
    if lossy and name in _LOSSY:
        fixed, qualities = _LOSSY[name]
        tuning = "its default tuning, for the eye" if name in _FOR_PSNR else "no choice of tuning in Pillow"
        if name in _FOR_PSNR and tune == "psnr":
            fixed, tuning = fixed | _FOR_PSNR[name], "tuned for PSNR"
        rates = [{"quality_layers": [x]} if name == "jpeg2000" else {"quality": x} for x in qualities]
        settings = [PillowSetting(f"{title}, {_words(rate)}", pillow_name, fixed | rate) for rate in rates]
        yield Rival(title, f"{version}, {_words(fixed)}; {tuning}", settings)
    if name in _LOSSLESS and (lossless or name not in _LOSSY):
        setting = PillowSetting(title + " lossless" * (name in _LOSSY), pillow_name, _LOSSLESS[name])
        yield Rival(setting.label, f"{version}, {_words(setting.options)}", [setting], lossless=True)
    elif not lossy:
        _log.warning(f"{title} is left out: it has no lossless mode in Pillow")


def _load(title: str, pillow_name: str, library: str, feature: str) -> str:
    """Makes sure that Pillow can write a format, and returns the versions of what writes it."""
    try:
        if pillow_name == "JXL":
            importlib.import_module("pillow_jxl")
        elif pillow_name == "HEIF":
            importlib.import_module("pillow_heif").register_heif_opener()
    except ImportError:
        raise LicjaxError(f"--against: {title} needs a plugin; run `pip install {library}`") from None
    PIL.Image.init()
    if pillow_name not in PIL.Image.SAVE:
        raise LicjaxError(f"--against: this Pillow cannot write {title}; install Pillow's own wheel")
    version = PIL.features.version(feature) if feature else importlib.metadata.version(library)
    return f"Pillow {PIL.__version__}" + f", {library} {version}" * bool(version)


def _words(options: _Options) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items())
