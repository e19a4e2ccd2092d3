import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens
import tagged

from licjax.metrics import psnr
from licjax.ssimulacra2 import ssimulacra2

PHOTO = specimens.photo(120, 128)

# The files of this group share the compiled programs of `photo`.
pytestmark = [pytest.mark.xdist_group("test_shipped"), pytest.mark.usefixtures("folder")]


def test_a_cut_out_costs_nothing_for_what_is_hidden_and_has_no_fringe(codec):
    distance = np.hypot(*(np.indices((120, 128)) - 60))
    alpha, edge = 255 * (distance < 35).astype(np.uint8), (distance > 32) & (distance < 35)
    noisy = np.where(alpha[..., None], PHOTO, PHOTO * 37)
    flat = np.where(alpha[..., None], PHOTO, 0)
    data = codec.compress(np.dstack([noisy, alpha]))
    assert data == codec.compress(np.dstack([flat, alpha]))
    # An alpha of 1 keeps the flat colour, as a codec that ignores alpha would.
    plain = codec.compress(np.dstack([flat, np.maximum(alpha, 1)]))
    assert len(data) < len(plain)
    filled, against_flat = (codec.decompress(x)[edge, :3] for x in (data, plain))
    assert psnr(PHOTO[edge], filled) > psnr(PHOTO[edge], against_flat)
    assert np.abs((filled - PHOTO[edge].astype(int)).mean(axis=0)).max() < 1


def test_linear_light_is_coded_as_it_is_shown(licjax_cli, folder, codec):
    shown = PHOTO // 3
    level = shown / 255
    light = np.where(level > 0.04045, ((level + 0.055) / 1.055) ** 2.4, level / 12.92)
    data = imagecodecs.png_encode(np.uint16(65535 * light + 0.5))
    (folder / "a.png").write_bytes(data[:33] + tagged.chunk(b"gAMA", (100_000).to_bytes(4)) + data[33:])
    assert licjax_cli("compress", "a.png")[0] == 0 and "quality:" in licjax_cli("info", "a.lic")[1]
    assert licjax_cli("decompress", "a.lic", "-o", "b.png", "--format", "original")[0] == 0
    copy, twin = PIL.Image.open("b.png"), codec.decompress(codec.compress(shown))
    assert copy.info == {} and ssimulacra2(shown, np.asarray(copy)) > ssimulacra2(shown, twin) - 5
