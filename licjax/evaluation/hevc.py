"""Codes pictures with x265's intra coding, as the stand-in for BPG.

BPG, the rival in most papers, is one intra frame of HEVC behind a short header. So is a file here: the
picture's size, and then its one slice. HEVC's parameter sets, about 80 bytes, follow from that size and the
settings, so they are not stored, and the decoder makes them again.
"""

import dataclasses
import fractions
import importlib.metadata
import importlib.util
import re
import struct
from typing import Any, Literal

import numpy as np
from jaxtyping import Float, UInt8

from licjax.errors import LicjaxError
from licjax.evaluation.trials import Trial, cannot_code, timed
from licjax.images import Picture

Metric = Literal["psnr", "ssim"]

_TITLES = {"psnr": "HEVC", "ssim": "HEVC for SSIM"}
_PRESET = "veryslow"
# x265 tunes for SSIM by varying the step over the picture, which a constant QP would turn off.
_LADDERS = {"psnr": ("qp", range(47, 16, -5)), "ssim": ("crf", range(42, 11, -5))}
# One thread writes the smallest file. With ipratio=1 an intra frame gets the very QP that is asked for.
_PARAMETERS = "ipratio=1:wpp=0:pools=none:frame-threads=1:log-level=none"
_HEADER = struct.Struct(">IIB")
_SMALLEST_SIDE = 32  # Below it the blocks shrink to 16, which HEVC forbids in a long strip.

_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601, at the full range, as in BPG and JPEG.
_TO_YCBCR = np.stack([_LUMA, ([0, 0, 1] - _LUMA) / 1.772, ([1, 0, 0] - _LUMA) / 1.402], 1, dtype=np.float32)
_NO_CHROMA = np.array([[[0, 128, 128]]], np.float32)


def hevc_curve(metric: Metric) -> tuple[str, str, list["HevcSetting"]]:
    """Returns the name, description and settings of x265's curve, tuned for this metric."""
    if importlib.util.find_spec("av") is None:
        raise LicjaxError("--against: HEVC needs an extra; in licjax's folder, run pip install '.[hevc]'")
    settings = [HevcSetting(metric, level) for level in _LADDERS[metric][1]]
    banner = settings[0].encoder(_SMALLEST_SIDE, _SMALLEST_SIDE, 3, banner=True).extradata
    version = re.search(rb"x265 \(build \d+\) - ([\w.+-]+)", banner)
    note = (
        f"the stand-in for BPG: x265 {version[1].decode() if version else 'of an unknown version'} through "
        f"PyAV {importlib.metadata.version('av')}, one intra frame, 8-bit YCbCr 4:4:4, preset={_PRESET}, "
        f"tune={metric}; tuned for {metric.upper()}"
    )
    return _TITLES[metric], note, settings


@dataclasses.dataclass(frozen=True)
class HevcSetting:
    """Runs x265 with one tuning at one rate."""

    metric: Metric
    level: int
    """x265's QP, or for SSIM its CRF. Higher gives smaller files."""

    @property
    def label(self) -> str:
        return f"{_TITLES[self.metric]}, {self._rate}"

    @property
    def _rate(self) -> str:
        return f"{_LADDERS[self.metric][0]}={self.level}"

    def keeps_depth(self, picture: Picture) -> bool:
        return False

    def run(self, picture: Picture) -> Trial:
        import av

        try:
            file, encode_s = timed(lambda: self.encode(picture.pixels))
            decoded, decode_s = timed(lambda: self.decode(file))
        except av.FFmpegError as error:
            raise cannot_code(self.label, error.strerror) from error
        return Trial(len(file), decoded, encode_s, decode_s)

    def encode(self, pixels: UInt8[np.ndarray, "height width channels"]) -> bytes:
        import av

        encoder, (height, width, channels) = self.encoder(*pixels.shape), pixels.shape
        spare = [(0, encoder.height - height), (0, encoder.width - width), (0, 0)]
        samples = np.pad(pixels, spare, "edge")
        samples = samples[..., 0] if channels == 1 else _rounded(samples @ _TO_YCBCR + _NO_CHROMA)
        frame = av.VideoFrame.from_ndarray(samples, encoder.pix_fmt, channel_last=True)
        return _HEADER.pack(*pixels.shape) + b"".join(map(bytes, encoder.encode(frame) + encoder.encode()))

    def decode(self, file: bytes) -> UInt8[np.ndarray, "height width channels"]:
        import av

        height, width, channels = _HEADER.unpack_from(file)
        stream = self.encoder(height, width, channels).extradata + file[_HEADER.size :]
        decoder = av.CodecContext.create("hevc", "r")
        (frame,) = decoder.decode(av.Packet(stream)) + decoder.decode()
        samples = np.atleast_3d(frame.to_ndarray(channel_last=True))[:height, :width].astype(np.float32)
        return _rounded(samples if channels == 1 else (samples - _NO_CHROMA) @ np.linalg.inv(_TO_YCBCR))

    def encoder(self, height: int, width: int, channels: int, *, banner: bool = False) -> Any:
        """Opens x265. Its `extradata` then holds the parameter sets, and with `banner` x265's version."""
        import av

        encoder = av.VideoCodecContext.create("libx265", "w")
        encoder.height, encoder.width = max(height, _SMALLEST_SIDE), max(width, _SMALLEST_SIDE)
        encoder.pix_fmt = "gray" if channels == 1 else "yuv444p"
        encoder.time_base = fractions.Fraction(1, 25)  # What a CRF means depends on it.
        encoder.options = {
            "preset": _PRESET,
            "tune": self.metric,
            "flags": "+global_header",
            "x265-params": f"{self._rate}:{_PARAMETERS}:info={banner:d}",
        }
        encoder.open()
        return encoder


def _rounded(samples: Float[np.ndarray, "*shape"]) -> UInt8[np.ndarray, "*shape"]:
    return np.rint(samples).clip(0, 255).astype(np.uint8)
