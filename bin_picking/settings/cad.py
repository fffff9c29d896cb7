"""A recipe's `cad` and `selection` sections: a known part, and how its grasps are chosen."""

from typing import Annotated, Literal

from pydantic import Field

from bin_picking.io.fields import FileName, PoseConfig
from bin_picking.io.schema import Settings


class CadConfig(Settings):
    mesh: FileName
    scale: Annotated[float, Field(gt=0)] | None = None  # Metres per unit; inferred if absent.
    grasps: FileName | None = None  # The grasp database; made from the mesh if absent.
    target: PoseConfig | None = None  # Of the mesh's frame when the part is let go.
    # The std_msgs/Bool topic on which true says that nothing lies on the target.
    target_free_topic: Annotated[str, Field(pattern=r"^/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*$")] = (
        "target_free"
    )


class SelectionConfig(Settings):
    rule: Literal["stability", "weighted", "highest", "thompson"] = "stability"
    priorities: Literal["learned", "first"] = "learned"
    explore: Annotated[float, Field(ge=0, le=1)] = 0.0  # How often a lower priority is tried.
    # What decides which part is next: the scan alone, or its grasps' priorities too.
    part: Literal["score", "priority"] = "score"
    # The rule chooses among the grasps with at least this share of the best one's score.
    shortlist: Annotated[float, Field(ge=0, le=1)] = 0.6
    ties: Literal["score", "random"] = "score"  # Between grasps of equal priority.
