"""A recipe's `cad` and `selection` sections: a known part, and how its grasps are chosen."""

from typing import Annotated, Literal

from pydantic import Field

from bin_picking.io.fields import FileName, PoseConfig
from bin_picking.io.schema import Settings


class CadConfig(Settings):
    mesh: FileName
    """The part as STEP, STL, OBJ or PLY."""
    scale: Annotated[float, Field(gt=0)] | None = None
    """Metres per unit. Without it, a mesh over one unit long is taken to be in millimetres."""
    grasps: FileName | None = None
    """The grasp database. Without it, one is made from the mesh at each start."""
    target: PoseConfig | None = None
    """Where the mesh's own frame should come to rest."""
    target_free_topic: Annotated[str, Field(pattern=r"^/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*$")] = (
        "target_free"
    )
    """A `std_msgs/Bool`, on which true says that nothing lies on the target."""


class SelectionConfig(Settings):
    rule: Literal["stability", "weighted", "highest", "thompson"] = "stability"
    """How a grasp is chosen from the shortlist."""
    priorities: Literal["learned", "first"] = "learned"
    """`first` ignores every update."""
    explore: Annotated[float, Field(ge=0, le=1)] = 0.0
    """How often another grasp of the shortlist is taken instead, at random."""
    part: Literal["score", "priority"] = "score"
    """`score` takes the part with the best-scoring grasp. `priority` chooses over all parts."""
    shortlist: Annotated[float, Field(ge=0, le=1)] = 0.6
    """The least share of the best score with which a grasp is on the shortlist."""
    ties: Literal["score", "random"] = "score"
    """What decides between equal priorities."""
