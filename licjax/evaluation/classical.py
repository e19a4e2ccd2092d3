"""Finds classical codecs by name, and runs those of Pillow and its plugins, tuned as far as they can be."""

import dataclasses
import importlib.metadata
import io
import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import PIL
import PIL.features
import PIL.Image

from licjax.errors import LicjaxError
from licjax.evaluation.hevc import Metric, hevc_rival
from licjax.evaluation.trials import Rival, Trial, timed
from licjax.images import Picture
from licjax.images.decoding import to_8_bits
from licjax.images.guards import strict_pillow
from licjax.models.capabilities import Tune

_log = logging.getLogger(__name__)


class _Format(NamedTuple):
    title: str
    pillow_name: str
    lossy: dict[str, Any] | None = None
    ladder: Sequence[dict[str, Any]] = ()
    lossless: dict[str, Any] | None = None
    plugin: str | None = None
    for_psnr: dict[str, Any] | None = None
    """What turns its default tuning for the eye into one for PSNR."""
    library: tuple[str, str] | None = None
    """Its library's name, and the feature under which Pillow gives the version."""


def _qualities(*qualities: int) -> list[dict[str, Any]]:
    return [{"quality": quality} for quality in qualities]


_FORMATS = {
    "jpeg": _Format(
        "JPEG",
        "JPEG",
        {"subsampling": "4:2:0", "optimize": True},
        _qualities(2, 5, 7, 10, 20, 35, 50, 70, 85, 95),
        library=("libjpeg-turbo", "libjpeg_turbo"),
    ),
    "webp": _Format(
        "WebP",
        "WEBP",
        {"method": 6},
        _qualities(0, 10, 25, 50, 75, 85, 92, 97),
        {"lossless": True, "quality": 100},
        library=("libwebp", "webp"),
    ),
    "avif": _Format(
        "AVIF",
        "AVIF",
        {"subsampling": "4:4:4", "speed": 6},
        _qualities(10, 22, 34, 46, 58, 70, 82, 92),
        for_psnr={"advanced": {"tune": "psnr"}},
        library=("libavif", "avif"),
    ),
    "jpeg2000": _Format(
        "JPEG 2000",
        "JPEG2000",
        {"irreversible": True, "mct": 1, "no_jp2": True, "quality_mode": "rates"},
        [{"quality_layers": [ratio]} for ratio in (192, 96, 64, 48, 32, 24, 16, 10)],
        {"mct": 1, "no_jp2": True},
        library=("OpenJPEG", "jpg_2000"),
    ),
    "png": _Format("PNG", "PNG", lossless={"optimize": True}),
    "jxl": _Format(
        "JPEG XL",
        "JXL",
        {"effort": 7},
        _qualities(10, 25, 45, 65, 78, 87, 93),
        {"lossless": True, "effort": 7},
        "pillow-jxl-plugin",
    ),
    "heic": _Format(
        "HEIC",
        "HEIF",
        {"chroma": 444},
        _qualities(10, 20, 30, 40, 50, 60, 70),
        plugin="pillow-heif",
        for_psnr={"enc_params": {"tune": "psnr"}},
    ),
}
_HEVC: dict[str, Metric] = {"hevc": "psnr", "hevc-ssim": "ssim"}
_ALIASES = {"jpg": "jpeg", "jp2": "jpeg2000", "j2k": "jpeg2000", "jpegxl": "jxl", "heif": "heic"}


@dataclasses.dataclass(frozen=True)
class PillowSetting:
    label: str
    pillow_name: str
    options: dict[str, Any]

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
                decoded, decode_s = timed(
                    lambda: PIL.Image.open(io.BytesIO(file.getvalue())).convert(image.mode)
                )
        except (OSError, ValueError, RuntimeError) as error:
            raise LicjaxError(
                f"{self.label} cannot code it ({error}); leave that out of --against"
            ) from error
        if deep is not None:
            scaled = to_8_bits(np.atleast_3d(decoded), getattr(picture.stored, "white", 255))
            return Trial(
                len(file.getvalue()), scaled, encode_s, decode_s, None, np.array_equal(decoded, deep)
            )
        return Trial(len(file.getvalue()), np.atleast_3d(decoded), encode_s, decode_s)

    def loss(self, bpp: float, psnr: float, ms_ssim: float | None) -> None:
        return None


def rivals(names: str, *, lossy: bool, lossless: bool, tune: Tune = "psnr") -> Iterator[Rival]:
    """The codecs of a list such as "jpeg,avif", each in the modes of the models that it is compared with."""
    words = (word.replace(" ", "").replace("-", "").replace("_", "").lower() for word in names.split(","))
    aliases = _ALIASES | {"hevcssim": "hevc-ssim", "hevc": "hevc" if tune == "psnr" else "hevc-ssim"}
    for name in dict.fromkeys(aliases.get(word, word) for word in words if word):
        if name in _FORMATS:
            yield from _through_pillow(_load(_FORMATS[name]), lossy=lossy, lossless=lossless, tune=tune)
        elif name not in _HEVC:
            choices = ", ".join([*_FORMATS, *_HEVC])
            raise LicjaxError(f"--against: there is no codec {name!r}; choose from {choices}")
        elif lossy:
            yield hevc_rival(_HEVC[name])
        else:
            _log.warning("HEVC is left out: it is run against lossy models only")


def _through_pillow(kind: _Format, *, lossy: bool, lossless: bool, tune: Tune) -> Iterator[Rival]:
    title, pillow_name, fixed, ladder, exact, _, for_psnr, _ = kind
    if lossy and fixed is not None:
        tuning = "no choice of tuning in Pillow" if for_psnr is None else "its default tuning, for the eye"
        if for_psnr and tune == "psnr":
            fixed, tuning = fixed | for_psnr, "tuned for PSNR"
        settings = [PillowSetting(f"{title}, {_words(rung)}", pillow_name, fixed | rung) for rung in ladder]
        yield Rival(title, f"{_version(kind)}, {_words(fixed)}; {tuning}", settings, False)
    if exact is not None and (lossless or fixed is None):
        label = f"{title} lossless" if fixed else title
        settings = [PillowSetting(label, pillow_name, exact)]
        yield Rival(label, f"{_version(kind)}, {_words(exact)}", settings, True)
    elif not lossy:
        _log.warning(f"{title} is left out: it has no lossless mode in Pillow")


def _load(kind: _Format) -> _Format:
    try:
        if kind.pillow_name == "JXL":
            importlib.import_module("pillow_jxl")
        elif kind.pillow_name == "HEIF":
            importlib.import_module("pillow_heif").register_heif_opener()
    except ImportError:
        raise LicjaxError(
            f"--against: {kind.title} needs a plugin; run `pip install {kind.plugin}`"
        ) from None
    PIL.Image.init()
    if kind.pillow_name not in PIL.Image.SAVE:
        raise LicjaxError(f"--against: this Pillow cannot write {kind.title}; install Pillow's own wheel")
    return kind


def _version(kind: _Format) -> str:
    parts = [f"Pillow {PIL.__version__}"]
    if kind.plugin:
        parts.append(f"{kind.plugin} {importlib.metadata.version(kind.plugin)}")
    elif kind.library:
        library, feature = kind.library
        parts += [f"{library} {version}" for version in [PIL.features.version(feature)] if version]
    return ", ".join(parts)


def _words(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items())
