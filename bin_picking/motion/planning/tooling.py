"""What the flange carries in each phase of a pick: the hand, a wrist camera and the part."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, make_pose
from bin_picking.geometry.solids import Box, Cylinder, Solid
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import (
    FingerGripper,
    Gripper,
    PadGripper,
    ParallelGripper,
    ThreeFingerOpeningGripper,
    VacuumGripper,
    load_gripper,
)
from bin_picking.motion.planning.planner import Tool, grown
from bin_picking.settings.cell import CellConfig, Recipe

CLEARANCE = 0.005  # Around everything, in a free move.
PALM_CLEARANCE = 0.001  # In a straight move, where the fingers have none.
PRESS = 0.5  # The share of its compliance by which a vacuum cup is pressed in.
SPREAD_ALLOWANCE = 0.004  # By which a bore may be wider than it looked.


class Tooling:
    """`empty` and `loaded` are for free moves, and hold for any opening of the fingers."""

    def __init__(self, config: CellConfig, recipe: Recipe) -> None:
        self.gripper = gripper = load_gripper(recipe.gripper)
        hands = mounted_hands(config, gripper)
        adapters = [solid for hand, mount in hands.items() for solid in _adapter(mount, hand)]
        self.flange_T_grasp = hands.pop(gripper) @ gripper.flange_T_grasp
        self.part_size = recipe.longest_part()
        # A jamming grasp already has the bag sunk over the part.
        self.press = PRESS * gripper.compliance if isinstance(gripper, VacuumGripper) else 0.0
        self._body = (*self._on_flange([gripper.palm()]), *adapters, *_wrist_camera(config))
        self._body += hand_boxes(config)
        for idle, mount in hands.items():
            flange_T_idle = mount @ idle.flange_T_grasp
            self._body += tuple(
                replace(solid, pose=flange_T_idle @ solid.pose) for solid in _envelope(idle)
            )

        if isinstance(gripper, FingerGripper):
            tips = self._sweep(gripper.closed_opening, gripper.max_opening)
        else:
            tips = self._on_flange(gripper.solids()[:1])
        self.empty = Tool(grown(self._body + tips, CLEARANCE))
        self.loaded = Tool(self.empty.solids + grown(self._part(self.part_size), CLEARANCE))

    @property
    def as_built(self) -> tuple[Solid, ...]:
        """With no clearance, and the fingers as they let go."""
        return self._body + self._on_flange(self.gripper.solids(self.release_opening)[:-1])

    @property
    def radius(self) -> float:
        """Of the palm, about the hand's axis."""
        palm = self.gripper.palm()
        return float(np.hypot(*palm.size[:2]) / 2 if isinstance(palm, Box) else palm.radius)

    @property
    def release_opening(self) -> float:
        """At which the hand surely lets go."""
        if isinstance(self.gripper, ThreeFingerOpeningGripper):
            return self.gripper.closed_opening
        return self.gripper.max_opening if isinstance(self.gripper, FingerGripper) else 0.0

    def depth_for(self, grasp: Grasp, room: float) -> float:
        """How far past a grasp the hand goes. `room` is how far it could, before the floor."""
        if isinstance(self.gripper, ParallelGripper):
            # Tips on an arc reach the grasp's depth as they meet the part. On a miss they go on.
            return min(self.gripper.drawback(grasp.width or grasp.opening), max(room, 0.0))
        return self.press

    def can_open_to(self, opening: float) -> bool:
        if not isinstance(self.gripper, FingerGripper):
            return True
        return self.gripper.closed_opening - 1e-6 <= opening <= self.gripper.max_opening + 1e-6

    def at_work(self, grasp: Grasp | None = None) -> Tool:
        """For straight moves. The tips fill all that they sweep for this grasp, or for any."""
        gripper = self.gripper
        if isinstance(gripper, PadGripper):
            length = gripper.stem_length - self.press  # Its soft end gives.
            middle = make_pose((0.0, 0.0, length / 2 - gripper.stem_length))
            tips = self._on_flange([Cylinder("pad", middle, gripper.pad_diameter / 2, length)])
        elif grasp is None:
            tips = self._sweep(gripper.closed_opening, gripper.max_opening)
        elif isinstance(gripper, ThreeFingerOpeningGripper):
            widest = grasp.width + SPREAD_ALLOWANCE if grasp.width else gripper.max_opening
            tips = self._sweep(grasp.opening, min(max(widest, grasp.opening), gripper.max_opening))
        else:
            tips = self._sweep(gripper.closed_opening, grasp.opening)
        return Tool(grown(self._body, PALM_CLEARANCE), tips)

    def lowering(self, hang: float) -> Tool:
        """For a straight move with a part that reaches this far past the grasp frame's origin."""
        hand = self.at_work()
        return replace(hand, tips=hand.tips + self._part(hang))

    def pushing(self, opening: float, spread: float = 0.0) -> Tool:
        """Fingers that stay at this opening or go from it to `spread`, or a whole pad."""
        *still, _ = self.gripper.solids(opening)
        tips = self._sweep(opening, spread) if spread else self._on_flange(still)
        return Tool(grown(self._body, PALM_CLEARANCE), tips)

    def backing_out(self, grasp: Grasp | None) -> Tool:
        """For leaving a pile that is no longer known, along the way by which the hand came in."""
        tips = self.at_work(grasp).tips
        if grasp is None and isinstance(self.gripper, FingerGripper):
            tips = self._sweep(self.gripper.closed_opening, self.gripper.closed_opening)
        return Tool(tips=self._body + tips)

    def _part(self, hang: float) -> tuple[Solid, ...]:
        """It may lie in any direction from the point at which it is held."""
        above = min(self.part_size, self.gripper.reach) / 2
        middle = make_pose((0.0, 0.0, (hang - above) / 2))
        return self._on_flange([Cylinder("part", middle, self.part_size, hang + above)])

    def _sweep(self, narrow: float, wide: float) -> tuple[Solid, ...]:
        assert isinstance(self.gripper, FingerGripper)
        return self._on_flange(_swept(self.gripper, narrow, wide))

    def _on_flange(self, solids: Iterable[Solid]) -> tuple[Solid, ...]:
        return tuple(replace(solid, pose=self.flange_T_grasp @ solid.pose) for solid in solids)


def mounted_hands(config: CellConfig, gripper: Gripper) -> dict[Gripper, Pose]:
    """Each hand that the flange carries while this one works, with its mount. This one is first."""
    if config.hand.pad_mount is None:
        return {gripper: config.hand.mount.matrix()}
    hands = dict.fromkeys([gripper, *(load_gripper(r.gripper) for r in config.recipes.values())])
    if sorted(isinstance(hand, PadGripper) for hand in hands) != [False, True]:
        raise InputError(
            "with hand.pad_mount, the recipes must name one gripper with fingers and one pad"
        )
    mounts = {False: config.hand.mount, True: config.hand.pad_mount}
    return {hand: mounts[isinstance(hand, PadGripper)].matrix() for hand in hands}


def hand_boxes(config: CellConfig) -> tuple[Box, ...]:
    """Those that cover `hand.mesh`. Every planned state checks each, so they are coarse."""
    if config.hand.mesh is None:
        return ()
    from bin_picking.io.files.mesh_solids import covering_boxes  # Slow to import.

    return tuple(
        replace(box, name=f"hand/{box.name}") for box in covering_boxes(Path(config.hand.mesh), 4)
    )


def _envelope(gripper: Gripper) -> list[Solid]:
    """At any opening."""
    if isinstance(gripper, PadGripper):
        return gripper.solids()
    return [gripper.palm(), *_swept(gripper, gripper.closed_opening, gripper.max_opening)]


def _swept(gripper: FingerGripper, narrow: float, wide: float) -> list[Solid]:
    stroke = max(wide - narrow, 0.0) / 2
    return [
        replace(finger, size=(finger.size[0], finger.size[1] + stroke, finger.size[2]))
        for finger in gripper.fingers((narrow + wide) / 2)
        if isinstance(finger, Box)
    ]


def _wrist_camera(config: CellConfig) -> tuple[Solid, ...]:
    camera = config.camera
    if camera.mount != "wrist":
        return ()
    if camera.pose is None:
        raise InputError("camera.pose is missing; the planner needs it to keep a wrist camera safe")
    return (Box("camera", camera.pose.matrix() @ camera.optical_T_body, camera.body),)


def _adapter(mount: Pose, gripper: Gripper) -> tuple[Solid, ...]:
    """What joins the flange to the palm, taken to be as thick as the palm at its thinnest."""
    if (length := float(np.linalg.norm(mount[:3, 3]))) < CLEARANCE:
        return ()
    palm = gripper.palm()
    radius = min(palm.size[:2]) / 2 if isinstance(palm, Box) else palm.radius
    turn, _ = Rotation.align_vectors([mount[:3, 3] / length], [(0.0, 0.0, 1.0)])
    return (Cylinder("adapter", make_pose(mount[:3, 3] / 2, turn.as_matrix()), radius, length),)
