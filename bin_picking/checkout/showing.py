"""Showing a held item to the colour camera from all sides, to learn which code it bears."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bin_picking.checkout.barcodes.reading import Label
from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, pose_from_rpy, turn_about_z
from bin_picking.outcomes import Code
from bin_picking.settings.checkout import CheckoutConfig
from bin_picking.tasks.protocols import CameraCarrier

# The wrist's turn, and the hand's tilt towards the camera, in degrees. After the ring come the
# faces that it hides: the one beyond the fingertips, and from both sides the one under the palm.
VIEWS = (*((turn, 0) for turn in range(-180, 180, 30)), (90, 60), (90, -50), (-90, -50))
NUDGE = 0.008  # Less than any label is long, and far more than its place is uncertain.
_MOVED = (0.06, 0.9)  # What a nudge does to a label, in its own lengths.
_STILL = 0.03
_ONE_LABEL = math.radians(100)  # Even round a can, from the mean direction in which it is read.
_ITEM_CENTRE = 0.008  # Beyond the fingertips, between that of a flat item and that of a tall one.
_UNREACHED = (Code.OUT_OF_REACH, Code.GOAL_BLOCKED, Code.NO_PATH)


class Reader(Protocol):
    def read(self) -> list[Label]:
        """The labels in a picture taken after this call began."""


class Presenter(CameraCarrier, Protocol):
    def is_holding(self) -> bool: ...


@dataclass(frozen=True)
class Verdict:
    result: str  # "read", "unread", "several" or "dropped".
    code: str = ""


@dataclass(frozen=True, eq=False)
class _Sighting:
    label: Label
    camera_T_hand: Pose
    has_company: bool  # Whether the picture had another label that was not known as scenery.


class Showing:
    """Of one grasp. Every view is taken, since a second label would betray a second item."""

    def __init__(
        self, arm: Presenter, reader: Reader, config: CheckoutConfig, flange_T_grasp: Pose
    ) -> None:
        self._arm, self._reader, self._distance = arm, reader, config.distance
        self._base_T_camera = config.camera.pose.matrix()
        self._grasp_T_flange = invert(flange_T_grasp)
        self._held: list[_Sighting] = []  # These moved with the hand.
        self._scenery: list[Label] = []  # These stood still.
        self._doubts: list[_Sighting] = []
        self._directions: list[Array] = []  # In the hand's frame, from which the item was read.

    def identify(self) -> Verdict:
        shown = 0
        for camera_T_hand in self._poses():
            if (labels := self._look(camera_T_hand)) is None:
                continue
            shown += 1
            if not self._arm.is_holding():
                return Verdict(Code.DROPPED)
            if self._sort(labels, camera_T_hand) > 1 or len(self._codes()) > 1:
                return Verdict(Code.SEVERAL)
        if 2 * shown < len(VIEWS):
            raise CellError(
                Code.CANNOT_SHOW,
                f"The arm reaches only {shown} of the {len(VIEWS)} poses before the colour camera; "
                "check checkout.camera.pose and checkout.distance.",
            )
        if not self._held:
            return Verdict(Code.UNREAD)
        (code,) = self._codes()
        if self._may_have_a_second_label(code):
            return Verdict(Code.SEVERAL)
        # Of two items, the one that was read may have fallen since.
        if any(self._is_still_there(sighting) for sighting in self._held[::-1]):
            return Verdict("read", code)
        return Verdict(Code.UNREAD if self._arm.is_holding() else Code.DROPPED)

    def _poses(self) -> Iterator[Pose]:
        """Untilted, the hand comes into the picture from the top."""
        for turn, tilt in np.radians(VIEWS):
            tilted = pose_from_rpy((0, 0, self._distance), (-math.pi / 2 - tilt, 0, 0))
            yield tilted @ turn_about_z(turn) @ make_pose((0, 0, -_ITEM_CENTRE))

    def _look(self, camera_T_hand: Pose) -> list[Label] | None:
        """None if the arm cannot go there."""
        try:
            self._arm.move_flange_to(self._base_T_camera @ camera_T_hand @ self._grasp_T_flange)
        except CellError as error:
            if error.code not in _UNREACHED:
                raise
            return None
        return self._reader.read()

    def _codes(self) -> set[str]:
        return {sighting.label.code for sighting in self._held}

    def _sort(self, labels: list[Label], camera_T_hand: Pose) -> int:
        """Into the item's, the scenery's and the doubtful. Gives how many are the item's."""
        labels = [label for label in labels if not self._is_scenery(label)]
        if len(labels) == 1 and labels[0].code in self._codes():
            count = 1  # Nothing new, so it is not worth a nudge.
        else:
            sightings = [_Sighting(label, camera_T_hand, len(labels) > 1) for label in labels]
            held = [sighting for sighting in sightings if self._moves_with_the_hand(sighting)]
            self._held += held
            count = len(held)
        if count:
            self._directions.append(camera_T_hand[2, :3])
        return count

    def _may_have_a_second_label(self, code: str) -> bool:
        doubts = [doubt for doubt in self._doubts if not self._is_scenery(doubt.label)]
        if any(doubt.has_company or doubt.label.code != code for doubt in doubts):
            return True
        ring = [direction for direction in self._directions if abs(direction[2]) < 1e-6]
        return _face_apart(ring) or _face_apart(self._directions)

    def _moves_with_the_hand(self, sighting: _Sighting) -> bool:
        """The hand is nudged across the label's bars, which also gives a second reading."""
        label = sighting.label
        across = (label.last - label.first) / np.linalg.norm(label.last - label.first)
        after = self._look(make_pose((*NUDGE * across, 0)) @ sighting.camera_T_hand) or []
        if _stands_among(label, after):
            self._scenery.append(label)
        elif any(_MOVED[0] < shift < _MOVED[1] for shift in _shifts(label, after)):
            return True
        elif _stands_among(label, [doubt.label for doubt in self._doubts]):
            self._scenery.append(label)  # Hard to read, but where it was in another view.
        else:
            self._doubts.append(sighting)
        return False

    def _is_scenery(self, label: Label) -> bool:
        return _stands_among(label, self._scenery)

    def _is_still_there(self, sighting: _Sighting) -> bool:
        labels = [
            one for one in self._look(sighting.camera_T_hand) or [] if not self._is_scenery(one)
        ]
        return any(abs(shift) < _MOVED[1] for shift in _shifts(sighting.label, labels))


def _face_apart(directions: list[Array]) -> bool:
    """Whether no one label could be read from all of these."""
    if not directions:
        return False
    mean = np.mean(directions, axis=0)
    length = np.linalg.norm(mean)
    return bool(length < 0.1 or (directions @ mean).min() < length * math.cos(_ONE_LABEL))


def _stands_among(label: Label, others: list[Label]) -> bool:
    return any(abs(shift) < _STILL for shift in _shifts(label, others))


def _shifts(label: Label, others: list[Label]) -> list[float]:
    """How far across the bars, in its own lengths, each label of the same code and row lies."""
    span = label.last - label.first
    axes = np.array([span, (-span[1], span[0])]) / (span @ span)
    offsets = [axes @ (other.centre - label.centre) for other in others if other.code == label.code]
    return [float(across) for across, along in offsets if abs(along) < 0.6]
