"""A recipe's `views` section: where a wrist camera may look from."""

from typing import Annotated, Literal

from pydantic import Field

from bin_picking.io.fields import Length
from bin_picking.io.schema import Settings


class ViewsConfig(Settings):
    faces: Literal[4, 6, 8, 12, 20] = 20
    """Of the regular polyhedron whose faces give the directions to look from."""
    distances: tuple[Length, ...] = Field((0.4, 0.5), min_length=1, max_length=20)
    """From the middle of the bin's floor."""
    looks: Annotated[int, Field(ge=0, le=10)] = 3
    """The most further looks, when the first shows no good grasp."""
