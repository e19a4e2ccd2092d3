import numpy as np
import pytest
import specimens

from licjax.codec.bundle import Bundle
from licjax.codec.tiling import entropy_tiles, transform_tiles
from licjax.images import Picture
from licjax.models import Minnen2018
from licjax.pipeline.pipeline import Pipeline

SIZES = [(1, 1), (1, 5000), (1024, 1025), (1921, 3001), (2752, 897)]


@pytest.mark.parametrize("tiles", [entropy_tiles, transform_tiles])
@pytest.mark.parametrize("size", SIZES)
def test_tiles_fit_their_canvas_and_put_every_pixel_back(size, tiles):
    grid = np.arange(1, size[0] * size[1] + 1, dtype=np.int32).reshape(*size, 1)
    rebuilt = np.zeros_like(grid)
    for tile in tiles(Minnen2018(), *size):
        assert (tile.placement(0).filled <= tile.canvas).all() and max(tile.canvas) <= 1024
        tile.paste(tile.on_canvas(grid), rebuilt)
    assert (rebuilt == grid).all()


def test_the_cuts_that_files_depend_on():
    spans = [tile.cols for tile in entropy_tiles(Minnen2018(), 1, 2500)]
    assert [(span.start, span.stop) for span in spans] == [(0, 832), (832, 1664), (1664, 2560)]


def test_a_thousand_sizes_share_ten_canvases():
    sizes = np.rint(2 ** np.random.default_rng(0).uniform(0, 13, (1000, 2))).astype(int).tolist()
    cuts = (tiles(Minnen2018(), *size) for size in sizes for tiles in (entropy_tiles, transform_tiles))
    assert len({next(cut).canvas for cut in cuts}) == 10


def test_a_picture_of_several_tiles_decodes_to_the_encoders_latents():
    bundle = specimens.bundle("raster")
    pipeline = Pipeline(Bundle.of(bundle.model.clone(tile=32), bundle.params()))
    container, written = pipeline.encode(Picture(specimens.photo(50, 83)))
    np.testing.assert_equal(pipeline.decode(container)[1], written)
