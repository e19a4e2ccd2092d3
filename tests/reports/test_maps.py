import io

import matplotlib
import numpy as np
import PIL.Image

from licjax.codec.layout import Estimate
from licjax.evaluation.trials import Internals
from licjax.reports import maps


def internals():
    """Of a picture that covers one row and one and a half columns of y. The padding has the most bits."""
    latent, bits, means, scales = np.full((4, 4, 4, 3), 100.0)
    bits[0, :2] = [[1, 2, 1], [1, 8, 1]]
    latent[0, :2, 1], means[0, :2, 1], scales[0, :2, 1] = [-4, 2], [-1, 0], [1, 4]
    z = np.zeros((1, 1, 1))
    estimate = Estimate({"y": bits, "z": z}, {"y": means}, {"y": scales})
    return Internals(0, {"y": latent, "z": z}, estimate, bits[..., 1] / 8, {"y": 16, "z": 64}, (12, 24))


def assert_shows(panel, colours, shares):
    row = np.repeat(matplotlib.colormaps[colours](shares, bytes=True)[:, :3], [256, 128], axis=0)
    np.testing.assert_array_equal(PIL.Image.open(io.BytesIO(panel.png)), np.tile(row, (192, 1, 1)))


def test_the_papers_panels_show_the_costliest_channel_on_the_picture_and_not_its_padding():
    title, (latent, mean, scale, residual, bits) = maps.costliest_channel(internals(), "m")
    assert title == "m: channel 1 of y, which has the most bits (10)"
    assert latent.caption == "latent, from -4 (blue) to 4 (red)"
    assert_shows(latent, "coolwarm", [0, 6 / 8])
    assert_shows(mean, "coolwarm", [3 / 8, 4 / 8])
    assert_shows(scale, "inferno", [1 / 4, 1])
    assert_shows(residual, "coolwarm", [0, 3.5 / 6])
    assert_shows(bits, "inferno", [1 / 4, 1])
    assert_shows(maps.importance_map(internals(), "m"), "inferno", [1 / 4, 1])


def test_a_latent_without_a_mean_shows_its_values_and_bits():
    plain = internals()._replace(estimate=internals().estimate._replace(means={}, scales={}))
    assert [x.caption.split(",")[0] for x in maps.costliest_channel(plain, "m")[1]] == ["latent", "bits"]


def test_bit_maps_leave_out_the_padding_and_share_one_scale():
    (bits, *rest) = internals().estimate
    dearer = internals()._replace(estimate=Estimate({name: 2 * x for name, x in bits.items()}, *rest))
    plain, doubled = maps.bit_maps([("a", internals()), ("b", dearer)])
    assert plain.caption[1:] == doubled.caption[1:]
    assert_shows(plain, "inferno", [4 / 19.94, 10 / 19.94])
    assert_shows(doubled, "inferno", [8 / 19.94, 1.0])
