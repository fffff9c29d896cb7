"""Writing a file whole or not at all: a cell may read it at any moment, and power may fail."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from bin_picking.errors import InputError


@contextmanager
def replacing(path: Path, mode: str = "b", **options: Any) -> Iterator[IO[Any]]:
    """A new file, which takes the place of `path` if the block ends well.

    `mode` is "b" or "t", and `options` are those of `open`. Missing folders are made, a link is
    followed, and the old file's permissions are kept.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open(f"x{mode}", **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            if not target.is_file():  # Renaming would put a file in the place of /dev/null.
                raise InputError(f"{path} cannot be written: it is a folder or a device")
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
        _sync(target.parent)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(folder: Path) -> None:
    """Or a power cut could undo the renaming. Some file systems cannot, and the file is whole."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_whole(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def stamp_of(path: Path | str | None) -> tuple[int, ...]:
    """Changes whenever the file does. Whoever reads a missing file says what is wrong."""
    try:
        status = Path(path).stat() if path else None
    except (OSError, ValueError):
        return ()
    return (status.st_ino, status.st_size, status.st_ctime_ns) if status else ()
