import cv2
import numpy as np
import oversized_files
import pytest

from bin_picking.errors import InputError
from bin_picking.io import limits
from bin_picking.io.files.images import read_image

SLOW_TO_TRACE = ("values.yaml", "values.json")


@pytest.mark.parametrize("name", [n for n in oversized_files.CASES if n not in SLOW_TO_TRACE])
def test_a_file_past_the_limits_is_refused_before_it_is_unpacked(tmp_path, name):
    message, peak = oversized_files.refusal_and_peak(oversized_files.write(tmp_path, name))
    assert oversized_files.CASES[name][2] in message and "\n" not in message
    assert peak < 40 * 2**20


@pytest.mark.parametrize("name", SLOW_TO_TRACE)
def test_a_document_of_too_many_values_is_refused(tmp_path, name):
    assert "500,000 values" in oversized_files.refusal(oversized_files.write(tmp_path, name))


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *((suffix, []) for suffix in (".png", ".tif", ".jpg", ".bmp", ".webp", ".ppm")),
        (".jpg", [cv2.IMWRITE_JPEG_PROGRESSIVE, 1]),
        (".webp", [cv2.IMWRITE_WEBP_QUALITY, 80]),
    ],
)
def test_the_size_in_a_header_is_the_one_that_opencv_wrote(tmp_path, monkeypatch, suffix, options):
    path = tmp_path / f"picture{suffix}"
    cv2.imwrite(
        str(path), np.random.default_rng(0).integers(255, size=(37, 301, 3), dtype="u1"), options
    )
    assert read_image(path).shape == (37, 301, 3)
    monkeypatch.setattr(limits, "MOST_PIXELS", 37 * 301 - 1)
    with pytest.raises(InputError, match="301×37 is past the limit"):
        read_image(path)
