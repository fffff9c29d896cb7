"""The CAD file that a user would have of a simulated part."""

from pathlib import Path

import numpy as np
import trimesh

from bin_picking.sim.parts.library import Part


def write_cad(part: Part, path: Path) -> Path:
    """An STL in metres, in the part's own frame."""
    corners = part.surface.reshape(-1, 3)
    trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3)).export(path, "stl")
    return path
