import os

import pytest

from bin_picking.errors import InputError
from bin_picking.io.whole_files import replacing, write_whole


def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "new folder" / "file"
    write_whole(path, b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path, "t", encoding="utf-8") as file:
        file.write("half")
        file.flush()
        assert path.read_bytes() == b"old"
        raise KeyboardInterrupt
    assert [one.read_bytes() for one in path.parent.iterdir()] == [b"old"]


def test_a_link_and_the_permissions_stay(tmp_path):
    (tmp_path / "file").touch(0o640)
    (tmp_path / "link").symlink_to("file")
    write_whole(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_bytes() == b"new"
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("name", ["folder", "pipe", "pipe/inside"])
def test_only_a_file_is_replaced(tmp_path, name):
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="cannot be written"):
        write_whole(tmp_path / name, b"new")
    assert (tmp_path / "pipe").is_fifo() and len(list(tmp_path.rglob("*"))) == 2
