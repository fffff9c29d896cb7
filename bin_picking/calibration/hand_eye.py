"""The camera's pose from views of a board, by least squares on the corners' pixels.

The *mount* is the frame that carries the camera, and the *holder* is the one that carries the
board. With a fixed camera they are the base and the flange; on a wrist, the other way round. So

    camera_T_board = invert(mount_T_camera) @ mount_T_holder @ holder_T_board,

where the arm gives the middle factor for each view, and the other two are sought.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.spatial.transform import Rotation

from bin_picking.calibration.board import Sighting
from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points

Mount = Literal["fixed", "wrist"]

FEWEST_VIEWS = 6
LEAST_TURN = np.radians(5)  # Root mean square, from the mean orientation.
WORST_RESIDUAL = 0.003  # Of any one view, at the board.
WORST_SCALE = 0.003
WORST_POSITION_DOUBT = 0.003
WORST_ANGLE_DOUBT = np.radians(0.5)
_LEAST_PIXEL_NOISE = 0.1
_TOUCH_WEIGHT = 3000.0  # Pixels a metre.


class WrongBoardSize(InputError):
    def __init__(self, scale: float) -> None:
        super().__init__(f"the board seems to be {scale:.1%} of its stated size; measure a square")
        self.scale = scale


@dataclass(frozen=True, eq=False)
class View:
    name: str
    base_T_flange: Pose
    sighting: Sighting


@dataclass(frozen=True, eq=False)
class TouchOff:
    """A view of the board lying still, and a `point` of its face that the arm then touched."""

    view: View
    point: Array  # In the base frame.


@dataclass(frozen=True, eq=False)
class Calibration:
    """The doubts are standard errors. They do not include an error in the intrinsics."""

    mount_T_camera: Pose
    residual_pixels: float  # Root mean square over the corners.
    residuals: dict[str, float]  # For each view, in metres at the board.
    position_doubt: float
    angle_doubt: float
    board_scale: float  # The board's size as the arm's moves measure it, over its stated size.


def calibrate(
    camera: Camera, mount: Mount, views: Sequence[View], touch_off: TouchOff | None = None
) -> Calibration:
    """Raises an `InputError` that says what to do if the views cannot determine the pose."""
    if len(views) < FEWEST_VIEWS:
        raise InputError(
            f"the board was found in {len(views)} pictures; at least {FEWEST_VIEWS} are needed"
        )
    problem = _Problem(camera, mount, views, touch_off)
    _require_turns(problem.mount_T_holders, touch_off is not None)
    fit = least_squares(problem.errors, np.zeros(12), x_scale="jac", max_nfev=60)
    rescaled = least_squares(
        lambda values: problem.errors(values[:12], values[12]),
        np.append(fit.x, 1.0),
        x_scale="jac",
        max_nfev=30,
    )
    misses = [np.sqrt(2 * np.mean(fit.fun[rows] ** 2)) for rows in problem.rows]
    metres = np.multiply(misses, np.linalg.norm(problem.centres_in_camera, axis=1)) / camera.fx
    position_doubt, angle_doubt = np.sqrt(
        _variances(fit.jac, fit.fun, problem.rows)[:6].reshape(2, 3).sum(axis=1)
    ).tolist()
    result = Calibration(
        problem.poses(fit.x)[0],
        float(np.sqrt(2 * np.mean(fit.fun**2))),
        {view.name: float(residual) for view, residual in zip(views, metres, strict=True)},
        position_doubt,
        angle_doubt,
        float(rescaled.x[12]),
    )
    _require_stated_size(rescaled, problem.rows)
    _require_confidence(result)
    if touch_off:
        _require_touch_on_board(problem.touched(result.mount_T_camera), touch_off.view.sighting)
    return result


class _Problem:
    """The unknowns are 12 small corrections to a first guess at the two poses."""

    def __init__(
        self, camera: Camera, mount: Mount, views: Sequence[View], touch_off: TouchOff | None
    ) -> None:
        self._camera, self._views = camera, views
        turn_round = invert if mount == "wrist" else np.asarray
        self.mount_T_holders = np.array([turn_round(view.base_T_flange) for view in views])
        ends = np.cumsum([view.sighting.pixels.size for view in views])
        self.rows = np.split(np.arange(ends[-1]), ends[:-1])

        self._centre = np.vstack([view.sighting.points for view in views]).mean(axis=0)
        seen = np.array([locate_board(camera, view.sighting) for view in views])
        seen = seen @ make_pose(self._centre)
        self.centres_in_camera = seen[:, :3, 3]
        self._guess = _first_guess(self.mount_T_holders, seen)

        self._touch = None
        if touch_off:
            mount_T_base = invert(touch_off.view.base_T_flange) if mount == "wrist" else np.eye(4)
            point = transform_points(mount_T_base, touch_off.point)
            self._touch = point, locate_board(camera, touch_off.view.sighting)

    def poses(self, corrections: Array) -> list[Pose]:
        """mount_T_camera, and the pose of the board's centre in the holder."""
        return [
            guess @ make_pose(shift, Rotation.from_rotvec(turn).as_matrix())
            for guess, (shift, turn) in zip(self._guess, corrections.reshape(2, 2, 3), strict=True)
        ]

    def errors(self, corrections: Array, board_scale: float = 1.0) -> Array:
        mount_T_camera, holder_T_centre = self.poses(corrections)
        camera_T_centres = invert(mount_T_camera) @ self.mount_T_holders @ holder_T_centre
        points = [
            transform_points(pose, (view.sighting.points - self._centre) * board_scale)
            for pose, view in zip(camera_T_centres, self._views, strict=True)
        ]
        pixels = np.vstack([view.sighting.pixels for view in self._views])
        errors = (self._camera.project(np.vstack(points)) - pixels).ravel()
        if self._touch is None:
            return errors
        return np.append(errors, _TOUCH_WEIGHT * self.touched(mount_T_camera, board_scale)[2])

    def touched(self, mount_T_camera: Pose, board_scale: float = 1.0) -> Array:
        """Where the touch-off's point lies in the frame of the board that was touched."""
        assert self._touch
        point, camera_T_board = self._touch
        seen = transform_points(invert(mount_T_camera), point) - camera_T_board[:3, 3] * board_scale
        return np.asarray(seen @ camera_T_board[:3, :3])


def locate_board(camera: Camera, sighting: Sighting) -> Pose:
    """camera_T_board from one picture."""
    seen = (sighting.points, sighting.pixels, camera.matrix, np.array(camera.distortion))
    _, turn, shift = cv2.solvePnP(*seen)
    return make_pose(shift.ravel(), Rotation.from_rotvec(turn.ravel()).as_matrix())


def _first_guess(mount_T_holders: Array, camera_T_boards: Array) -> tuple[Pose, Pose]:
    """Search the camera's rotation; given that, the rest is linear.

    OpenCV's closed forms need turns about two axes, which a SCARA cannot make.
    """
    holder_turns, holder_shifts = mount_T_holders[:, :3, :3], mount_T_holders[:, :3, 3]
    system = np.vstack([np.hstack([np.eye(3), -turn]) for turn in holder_turns])
    solver = np.linalg.pinv(system, rcond=0.01)

    def complete(rotation_vector: Array) -> tuple[Pose, Pose, Array]:
        rotation = Rotation.from_rotvec(rotation_vector).as_matrix()
        known = (holder_shifts - camera_T_boards[:, :3, 3] @ rotation.T).ravel()
        shifts = solver @ known
        board_turns = holder_turns.transpose(0, 2, 1) @ rotation @ camera_T_boards[:, :3, :3]
        disagreement = 0.1 * (board_turns - board_turns.mean(axis=0))  # At the end of 0.1 m.
        errors = np.append(system @ shifts - known, disagreement)
        return make_pose(shifts[:3], rotation), make_pose(shifts[3:], board_turns[0]), errors

    starts = Rotation.create_group("T").as_rotvec()
    fits = [least_squares(lambda x: complete(x)[2], start, max_nfev=30) for start in starts]
    return complete(min(fits, key=lambda fit: fit.cost).x)[:2]


def _require_turns(mount_T_holders: Array, touched: bool) -> None:
    """An offset shows only along directions that the turns swing about."""
    rotations = mount_T_holders[:, :3, :3]
    swings = np.linalg.svd(np.vstack(rotations - rotations.mean(axis=0)), compute_uv=False)
    swings /= np.sqrt(len(rotations))
    if swings[1] < LEAST_TURN:
        raise InputError(
            "the flange hardly turns between the samples, so the camera's position cannot be "
            "found; add samples that turn it by 20° or more"
        )
    if swings[2] < LEAST_TURN and not touched:
        raise InputError(
            "the flange turns about one axis only, so the camera's offset along that axis cannot "
            "be found; add samples that tilt it by 20° or more or, on a SCARA, a touch-off"
        )


def _variances(jacobian: Array, errors: Array, rows: Sequence[Array]) -> Array:
    """For each unknown, the larger of two: from pixel noise, and from leaving out each view.

    The second counts the arm's own errors, which move all of a view's corners together.
    """
    information = jacobian.T @ jacobian + 1e-6 * np.eye(jacobian.shape[1])
    from_noise = np.diag(np.linalg.inv(information)) * max(errors.std(), _LEAST_PIXEL_NOISE) ** 2
    changes = [
        np.linalg.solve(information - jacobian[i].T @ jacobian[i], jacobian[i].T @ errors[i])
        for i in rows
    ]
    return np.asarray(np.maximum(from_noise, np.var(changes, axis=0) * (len(rows) - 1)))


def _require_stated_size(rescaled: OptimizeResult, rows: Sequence[Array]) -> None:
    """The last unknown is the board's scale. Its error moves the camera by as much of its range."""
    scale = float(rescaled.x[12])
    doubt = np.sqrt(_variances(rescaled.jac, rescaled.fun, rows)[12])
    if abs(scale - 1) > max(WORST_SCALE, 4 * doubt):
        raise WrongBoardSize(scale)


def _require_confidence(result: Calibration) -> None:
    name, worst = max(result.residuals.items(), key=lambda item: item[1])
    if not worst <= WORST_RESIDUAL:
        raise InputError(
            f"the samples disagree, {name} the most, by {worst * 1e3:.1f} mm: check the mount and "
            "the intrinsics, and that the board did not slip"
        )
    if not (
        result.position_doubt <= WORST_POSITION_DOUBT and result.angle_doubt <= WORST_ANGLE_DOUBT
    ):
        raise InputError(
            "the samples leave the camera's pose in doubt; add some that move the board across "
            "the whole picture, nearer and farther, and that turn it further"
        )


def _require_touch_on_board(point: Array, sighting: Sighting) -> None:
    beside = np.linalg.norm(point - np.clip(point, sighting.points.min(0), sighting.points.max(0)))
    if beside > WORST_RESIDUAL:
        raise InputError(
            f"the touch-off's point is {beside * 1e3:.0f} mm from the board in "
            "its picture; check hand.mount, and touch off again"
        )
