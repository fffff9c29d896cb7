import os

import cv2
import numpy as np
import pytest
from PIL import Image

from bin_picking.errors import InputError
from bin_picking.io.files.images import read_image, save_picture
from bin_picking.io.outputs import FOREST, JUNIT, NETWORK, PICTURE, check_output
from bin_picking.io.resources import config_dir

_COLOURS = np.full((16, 16, 3), (10, 120, 240), np.uint8)


@pytest.mark.parametrize("name", ["a.png", "a.JPG"])
def test_a_drawing_replaces_a_drawing_but_no_photograph(tmp_path, name):
    path = tmp_path / name
    save_picture(path, 255 - _COLOURS)
    save_picture(path, _COLOURS)
    assert np.allclose(read_image(path), _COLOURS, atol=3)
    with Image.open(path) as picture:
        picture.verify()
    cv2.imwrite(str(path), _COLOURS)
    with pytest.raises(InputError, match="no drawing"):
        save_picture(path, 255 - _COLOURS)
    assert np.allclose(read_image(path), _COLOURS, atol=3)


def test_archives_are_told_apart_by_what_they_hold(tmp_path):
    forest, network = (config_dir() / "forests" / f"{name}.npz" for name in ("vacuum", "holding"))
    np.savez(depth := tmp_path / "depth.npz", depth=np.ones((4, 4)))
    (damaged := tmp_path / "damaged.npz").write_bytes(forest.read_bytes()[:500])
    assert (check_output(forest, FOREST), check_output(network, NETWORK)) == (forest, network)
    for path, kind in ((forest, NETWORK), (network, FOREST), (depth, FOREST), (damaged, FOREST)):
        with pytest.raises(InputError, match="would overwrite"):
            check_output(path, kind)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(tmp_path, link):
    save_picture(tmp_path / "a.png", _COLOURS)
    link(tmp_path / "a.png", tmp_path / "b.png")
    with pytest.raises(InputError, match="is an input"):
        check_output(tmp_path / "b.png", PICTURE, [None, "parallel", tmp_path / "a.png"])


def test_nothing_is_written_into_a_folder_that_is_an_input(tmp_path):
    with pytest.raises(InputError, match="would alter"):
        check_output(tmp_path / "new" / "a.xml", JUNIT, [tmp_path])


def test_an_empty_file_as_mktemp_makes_it_may_be_replaced(tmp_path):
    (tmp_path / "a").touch()
    assert check_output(tmp_path / "a", JUNIT) == tmp_path / "a"
