import numpy as np
import pytest
from PIL import Image

from licjax.images.profiles import profile_from_code_points


@pytest.fixture
def noise():
    return np.random.default_rng(0).integers(0, 256, (40, 56, 4), dtype=np.uint8)


@pytest.fixture
def smooth():
    """An image with no symmetry that survives lossy formats."""
    y, x = np.mgrid[:40, :56]
    return np.dstack([40 + 3 * x, 30 + 4 * y, 200 - x - y]).astype(np.uint8)


@pytest.fixture
def display_p3():
    return profile_from_code_points(12, 13, grey=False)


@pytest.fixture
def save(tmp_path):
    def save(content, name, **options):
        path = tmp_path / name
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            (content if isinstance(content, Image.Image) else Image.fromarray(content)).save(path, **options)
        return path

    return save
