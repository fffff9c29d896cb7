"""What a planning back end provides. Straight moves, timing and re-checks are built on this."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

from bin_picking.geometry.poses import Array
from bin_picking.geometry.solids import Box, Cylinder, Solid
from bin_picking.motion.arm.model import ArmModel

ARM_CLEARANCE = 0.005  # Kept between the arm's own links and the world.
SEARCH_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class World:
    """In the base frame. Nothing may touch `fixed`; only a tool's tips may touch `pile`."""

    fixed: tuple[Box, ...] = ()
    pile: tuple[Box, ...] = ()


@dataclass(frozen=True, eq=False)
class Tool:
    """All that the flange carries, in its frame. `tips` may enter the pile; `solids` may not."""

    solids: tuple[Solid, ...] = ()
    tips: tuple[Solid, ...] = ()


def grown(solids: Iterable[Solid], margin: float) -> tuple[Solid, ...]:
    def grow(solid: Solid) -> Solid:
        if isinstance(solid, Cylinder):
            return replace(solid, radius=solid.radius + margin, length=solid.length + 2 * margin)
        x, y, z = (side + 2 * margin for side in solid.size)
        return replace(solid, size=(x, y, z))

    return tuple(map(grow, solids))


class Planner(Protocol):
    """Joint values follow `model.joint_names`. One thread at a time may call a planner."""

    name: str
    model: ArmModel

    def set_world(self, world: World) -> None: ...

    def solve_ik(self, base_T_flanges: Array, seed: Array) -> Array | None:
        """Joints (N, joints) within their limits for poses (N, 4, 4), whatever they collide with.

        Each is sought near the one before, and the first near `seed`. None if any is out of reach.
        """

    def collides(self, states: Array, tool: Tool) -> bool:
        """Whether the arm or the tool touches the world or the arm in any state of (N, joints)."""

    def find_path(
        self, start: Array, goal: Array, tool: Tool, stop: threading.Event
    ) -> Array | None:
        """The corners (N, joints) of a path from `start` to `goal`, straight in joint space.

        None if none is found in `SEARCH_SECONDS`, and promptly once `stop` is set.
        """

    def close(self) -> None: ...
