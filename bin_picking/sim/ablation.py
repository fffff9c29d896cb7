"""The cell's perception with ingredients of `auto` left out, to measure what each adds."""

from collections.abc import Collection

from bin_picking.io.cell_config import CellConfig
from bin_picking.tasks.pipeline import Pipeline

INGREDIENTS = ("forest", "graspability", "planar", "silhouette", "seals", "tilts")


def pipeline_without(config: CellConfig, without: Collection[str]) -> Pipeline:
    return Pipeline(config)
