"""Results that are slow to work out, kept as plain arrays in the user's cache folder."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.whole_files import replacing


def cached_arrays(
    kind: str, sources: Sequence[Array], make: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
    """What `make` returns, or what it returned earlier for the same `sources`.

    `kind` names the result and its version. A damaged file is made again, and where the folder is
    not writable nothing is kept.
    """
    digest = hashlib.sha256(b"".join(source.tobytes() for source in sources)).hexdigest()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bin_picking")
    path = folder / f"{kind}-{digest[:32]}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
        return {name: stored[name] for name in stored.files}
    arrays: dict[str, Any] = make()
    with suppress(InputError), replacing(path) as file:
        np.savez(file, **arrays)
    return arrays
