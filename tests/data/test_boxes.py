import json

import numpy as np
import PIL.Image
import pytest

from licjax.data.boxes import Boxes
from licjax.errors import LicjaxError
from licjax.training.data import TrainingData

IMAGE = {"id": 7, "file_name": "a.png", "width": 60, "height": 40}


def read(tmp_path, images=(IMAGE,), bbox=(16, 8, 32, 16), image_id=7):
    document = {"images": images, "annotations": [{"image_id": image_id, "bbox": bbox}]}
    (tmp_path / "boxes.json").write_text(json.dumps(document))
    return Boxes.read(tmp_path / "boxes.json")


def test_boxes_grow_by_an_eighth_and_are_cropped_and_mirrored_with_the_picture(tmp_path):
    pixels = np.zeros((40, 60, 3), np.uint8)
    pixels[7:25, 14:50, 0], pixels[..., 1] = 1, np.arange(60)
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png")
    crops = next(TrainingData(tmp_path, 24, boxes=read(tmp_path)).batches(32, 0, 0, 1))
    np.testing.assert_array_equal(crops[..., 3], crops[..., 0])
    assert set(crops[:, 0, 1, 1].astype(int) - crops[:, 0, 0, 1]) == {-1, 1}


def test_a_box_may_reach_over_the_edge_and_an_unlisted_image_has_none(tmp_path):
    boxes, pixels = read(tmp_path, bbox=(-5, 30, 15, 99)), np.zeros((40, 60, 3), np.uint8)
    assert boxes.mask("sub/a.png", pixels)[30:, :10].sum() == boxes.mask("a.png", pixels).sum() == 100
    assert not boxes.mask("b.png", pixels).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bbox": (1, 2, 3)}, "not COCO-format"),
        ({"bbox": (1, 2, -3, 4)}, "not COCO-format"),
        ({"image_id": 8}, "not COCO-format"),
        ({"images": [IMAGE, IMAGE]}, "share an id"),
        ({"images": [IMAGE | {"file_name": "b.png"}]}, "no box for any"),
        ({"images": [IMAGE | {"width": 40, "height": 60}]}, "another size"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, options, cause):
    with pytest.raises(LicjaxError, match=f"boxes.json: .*{cause}"):
        read(tmp_path, **options).check([("a.png", (40, 60))])
