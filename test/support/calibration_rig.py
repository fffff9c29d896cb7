"""An arm that shows a board to a camera, whose true pose the tests know."""

import numpy as np
from scipy.spatial.transform import Rotation
from support.board_pictures import render_board

from bin_picking.calibration.board import Board
from bin_picking.calibration.samples import SampleFolder
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.settings.cell import load_cell

CAMERA = Camera(640, 480, 800.0, 803.0, 322.0, 236.5, (-0.08, 0.05, 0.001, -0.0005, 0.0))
BOARD = Board(square=0.02)
BOARD_T_CENTRE = make_pose((0.09, 0.07, 0.0))
DOWN = (np.pi, 0.0, 0.0)


def jitter(rng, metres, degrees):
    turn = Rotation.from_rotvec(rng.normal(0, np.radians(degrees), 3))
    return make_pose(rng.normal(0, metres, 3), turn.as_matrix())


def pose_error(found, true):
    """In millimetres and degrees."""
    change = invert(true) @ found
    angle = np.arccos(min((np.trace(change[:3, :3]) - 1) / 2, 1))
    return 1000 * np.linalg.norm(change[:3, 3]), np.degrees(angle)


class Rig:
    def __init__(self, arm, mount, seed=0):
        self.mount, self.rng = mount, np.random.default_rng(seed)
        self.model = ArmModel(load_cell(f"{arm}-wrist").arm)
        self.tilt = 0.0 if arm == "scara" else 0.4
        self._planner = make_planner(self.model, "embedded")
        self.lying = pose_from_rpy((0.42, 0.0, 0.01), DOWN) @ invert(BOARD_T_CENTRE)
        if mount == "wrist":
            nominal = pose_from_rpy((0.0, 0.08, 0.0), (0.0, 0.0, self.rng.uniform(-3, 3)))
            self.holder_T_board = self.lying
        else:
            nominal = pose_from_rpy((0.42, 0.0, 0.75), (np.pi, 0.0, self.rng.uniform(-3, 3)))
            self.holder_T_board = pose_from_rpy((0.06, -0.07, 0.02), (0.03, -0.02, 0.0))
        self.mount_T_camera = nominal @ jitter(self.rng, 0.01, 2.0)

    def flange_poses(self, count, tilt=None, turn=1.2):
        """Poses that the arm can reach, with the board's centre well inside the picture."""
        tilt = self.tilt if tilt is None else tilt
        poses = []
        while len(poses) < count:
            turned = self.rng.uniform(-1, 1, 3) * (tilt, tilt, turn)
            place = self.rng.uniform((0.2, -0.25, 0.22), (0.6, 0.25, 0.45))
            wanted = pose_from_rpy(place, DOWN) @ pose_from_rpy((0, 0, 0), turned)
            x, y, z = (self.camera_T_board(wanted) @ BOARD_T_CENTRE)[:3, 3]
            if abs(x) < 0.22 * z and abs(y) < 0.15 * z:
                joints = self._planner.solve_ik(wanted[None], self.model.home)
                poses += [] if joints is None else [self.model.flange_pose(joints[0])]
        return poses

    def camera_T_board(self, base_T_flange):
        if self.mount == "wrist":
            return invert(base_T_flange @ self.mount_T_camera) @ self.holder_T_board
        return invert(self.mount_T_camera) @ base_T_flange @ self.holder_T_board

    def picture(self, base_T_flange):
        """The arm is a little off from where it reports itself."""
        actual = base_T_flange @ jitter(self.rng, 0.00003, 0.005)
        return render_board(BOARD, CAMERA, self.camera_T_board(actual), self.rng)

    def touch_off(self):
        """The picture of the lying board, the flange's pose then, and the point touched."""
        flange = self.model.flange_pose(self.model.home)
        camera = flange @ self.mount_T_camera if self.mount == "wrist" else self.mount_T_camera
        picture = render_board(BOARD, CAMERA, invert(camera) @ self.lying, self.rng)
        touched = transform_points(self.lying, (0.10, 0.06, self.rng.normal(0, 0.0001)))
        return picture, flange, touched

    def fill(self, path, count=15):
        folder = SampleFolder.open_or_create(path, self.mount, BOARD)
        for flange in self.flange_poses(count):
            folder.add(self.picture(flange), CAMERA, flange)
        if not self.tilt:
            picture, flange, touched = self.touch_off()
            folder.add(picture, CAMERA, flange, touched)
        return folder
