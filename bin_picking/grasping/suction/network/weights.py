"""The file that holds the network's weights."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.suction.network.unet import Weights, shapes
from bin_picking.io.arrays import open_archive
from bin_picking.io.resources import config_dir
from bin_picking.io.whole_files import replacing

_ABOUT = {"format": "bin_picking holding network", "version": 1}


@cache
def shipped_weights() -> Weights:
    return load_weights(config_dir() / "forests" / "holding.npz")


def save_weights(weights: Weights, path: Path) -> None:
    halves = {name: np.asarray(values, np.float16) for name, values in weights.items()}
    with replacing(path) as file:
        np.savez_compressed(file, about=json.dumps(_ABOUT), **halves)  # type: ignore[arg-type]


def load_weights(path: Path) -> Weights:
    with path.open("rb") as file, open_archive(file) as archive:
        arrays = {name: archive.read(name) for name in archive.members}
    is_ours = json.loads(str(arrays.pop("about", "0"))) == _ABOUT
    fits = all(np.shape(arrays.get(name, 0)) == each for name, each in shapes().items())
    if not (is_ours and fits):
        raise InputError(
            f"{path}: not the cup's network of this release; install the package again"
        )
    return {name: values.astype(np.float32) for name, values in arrays.items()}
