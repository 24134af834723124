import numpy as np
import pytest

from wavehmm.files.images import read_image
from wavehmm.files.images.labels import label_counts, relabelled

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("kind", ["?", "u1", "i1", "<u2", ">u2", ">i2", "i4", "f2", ">f4", "f8"])
@pytest.mark.parametrize("count", [2, 127, 128, 40_000])
def test_labels_are_narrow_and_point_at_their_values(kind, count, monkeypatch):
    monkeypatch.setattr("wavehmm.files.images.labels._PIXELS_AT_ONCE", 1000)
    stored = (np.arange(20 * 50 * 41) * 7919 % count - count // 2).reshape(20, 50, 41).astype(kind)
    array = stored.transpose(2, 0, 1)[::-1]
    image = read_image(array, "material.image")
    values, labels, counts = np.unique(array, return_inverse=True, return_counts=True)
    assert np.array_equal(np.array(image.values).astype(kind), values)
    assert np.array_equal(image.labels, labels.reshape(array.shape))
    assert np.array_equal(label_counts(image.labels), counts)
    assert image.labels.itemsize == (1 if len(values) < 128 else 2 if len(values) < 2**15 else 4)
    assert np.array_equal(relabelled(image.labels, 1 + np.arange(len(values))), 1 + image.labels.astype(int))
