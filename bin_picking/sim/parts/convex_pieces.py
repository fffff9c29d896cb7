"""MuJoCo collides convex shapes alone, so a concave mesh is split."""

import numpy as np
import trimesh

from bin_picking.geometry.poses import Array
from bin_picking.io.array_cache import cached_arrays

_MOST_PIECES = 16


def convex_pieces(mesh: trimesh.Trimesh) -> list[Array]:
    """The corners (N, 3) of convex pieces that together fill the mesh. Splitting is cached."""
    if mesh.is_volume and mesh.volume > 0.98 * mesh.convex_hull.volume:
        return [np.asarray(mesh.convex_hull.vertices)]
    pieces = cached_arrays(
        "pieces-1",
        (mesh.vertices, mesh.faces),
        lambda: {f"arr_{index}": piece for index, piece in enumerate(_split(mesh))},
    )
    return list(pieces.values())


def _split(mesh: trimesh.Trimesh) -> list[Array]:
    import coacd  # Slow to import.

    coacd.set_log_level("off")
    pieces = coacd.run_coacd(
        coacd.Mesh(mesh.vertices, mesh.faces),
        threshold=0.08,
        max_convex_hull=_MOST_PIECES,
        resolution=1000,
        mcts_nodes=10,
        mcts_iterations=40,
        mcts_max_depth=2,
        decimate=True,
        max_ch_vertex=48,
        seed=0,
    )
    return [np.asarray(corners) for corners, _ in pieces]
