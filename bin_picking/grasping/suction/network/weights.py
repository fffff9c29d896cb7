"""The file that holds a network's weights."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.suction.network.unet import BURDEN_OUTPUTS, OUTPUTS, Weights, shapes
from bin_picking.io.arrays import open_archive
from bin_picking.io.resources import config_dir
from bin_picking.io.whole_files import replacing

HOLDING, BURDEN = "holding", "burden"
SHAPES = {HOLDING: shapes(len(OUTPUTS)), BURDEN: shapes(len(BURDEN_OUTPUTS))}


@cache
def shipped_weights(net: str) -> Weights:
    return load_weights(config_dir() / "forests" / f"{net}.npz", net)


def save_weights(weights: Weights, path: Path, net: str) -> None:
    halves = {name: np.asarray(values, np.float16) for name, values in weights.items()}
    with replacing(path) as file:
        np.savez_compressed(file, about=json.dumps(_about(net)), **halves)  # type: ignore[arg-type]


def load_weights(path: Path, net: str) -> Weights:
    with path.open("rb") as file, open_archive(file) as archive:
        arrays = {name: archive.read(name) for name in archive.members}
    is_ours = json.loads(str(arrays.pop("about", "0"))) == _about(net)
    fits = all(np.shape(arrays.get(name, 0)) == each for name, each in SHAPES[net].items())
    if not (is_ours and fits):
        raise InputError(f"{path}: not a {net} network of this release; install the package again")
    return {name: values.astype(np.float32) for name, values in arrays.items()}


def _about(net: str) -> dict[str, object]:
    return {"format": f"bin_picking {net} network", "version": 1}
