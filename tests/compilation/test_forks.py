import os

import numpy as np
import pytest

import licjax


def test_a_process_that_was_forked_after_loading_is_told_so(monkeypatch):
    codec, child = licjax.load("lossless"), os.getpid() + 1
    monkeypatch.setattr(os, "getpid", lambda: child)
    for call in (lambda: codec.compress(np.zeros((8, 8), np.uint8)), licjax.load):
        with pytest.raises(licjax.LicjaxError, match="spawn"):
            call()
