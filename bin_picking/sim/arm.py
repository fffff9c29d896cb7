"""The arm: MuJoCo's own reading of the URDF, with a stiff servo on each joint."""

from xml.etree import ElementTree

import mujoco
import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, invert
from bin_picking.motion.arm.description import resolve
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.sim.parts.shapes import placement
from bin_picking.sim.physics import TIME_STEP

ARM = "arm/"  # Before the URDF's names in the model.
_BANDWIDTH = 200.0  # Of the critically damped servos, in radians a second.
_ROTOR_INERTIA = 0.3  # Seen through the gearbox, in kg·m² or kg.
_AT_REST = 0.003  # Radians or metres a second.


def add_arm(spec: mujoco.MjSpec, arm: ArmModel) -> None:
    """Add the arm with its base frame at the origin."""
    try:
        links = mujoco.MjSpec.from_string(_collision_urdf(arm))
    except ValueError as error:
        raise InputError(f"MuJoCo cannot read the arm: {' '.join(str(error).split())}") from None
    root = spec.worldbody.add_frame(**placement(invert(arm.root_T_base)))
    spec.attach(links, frame=root, prefix=ARM)
    names = {body.name.removeprefix(ARM) for body in spec.bodies if body.name.startswith(ARM)}
    pairs = {frozenset((joint.parent, joint.child)) for joint in arm.tree}
    for pair in ElementTree.fromstring(arm.description.srdf).iter("disable_collisions"):
        pairs.add(frozenset((pair.get("link1", ""), pair.get("link2", ""))))
    for first, second in sorted(sorted(pair) for pair in pairs if len(pair & names) == 2):
        spec.add_exclude(bodyname1=ARM + first, bodyname2=ARM + second)
    for link in arm.links_moved_by(arm.joints[0]):
        spec.body(ARM + link).gravcomp = 1
    for name in arm.joint_names:
        joint = spec.joint(ARM + name)
        joint.armature = _ROTOR_INERTIA
        # The URDF's effort is not enforced: a servo this stiff would hunt once it saturated.
        joint.actfrclimited = mujoco.mjtLimited.mjLIMITED_FALSE
        servo = spec.add_actuator(name=name, target=ARM + name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        servo.set_to_position(kp=1.0, kv=1.0)  # `ServoArm` sets the gains from the inertia.


def _collision_urdf(arm: ArmModel) -> str:
    robot = ElementTree.fromstring(arm.urdf)
    for link in robot.findall("link"):
        for visual in link.findall("visual"):
            link.remove(visual)
    for joint in robot.findall("joint"):
        if joint.get("name") not in arm.joint_names:
            joint.set("type", "fixed")
    for mesh in robot.iter("mesh"):
        mesh.set("filename", str(resolve(mesh.get("filename", ""))))
    for options in robot.findall("mujoco"):
        robot.remove(options)
    compiler = {"fusestatic": "false", "strippath": "false", "balanceinertia": "true"}
    ElementTree.SubElement(ElementTree.SubElement(robot, "mujoco"), "compiler", compiler)
    return ElementTree.tostring(robot, encoding="unicode")


class ServoArm:
    """Follows one trajectory at a time, as the world is stepped. It starts at home."""

    def __init__(self, arm: ArmModel, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        self.joint_names = arm.joint_names
        self._data = data
        self._qpos = np.array([model.joint(ARM + name).qposadr[0] for name in arm.joint_names])
        self._dofs = np.array([model.joint(ARM + name).dofadr[0] for name in arm.joint_names])
        self._servos = np.array([model.actuator(name).id for name in arm.joint_names])
        inertia = model.dof_M0[self._dofs]
        model.actuator_gainprm[self._servos, 0] = inertia * _BANDWIDTH**2
        model.actuator_biasprm[self._servos, 1] = -inertia * _BANDWIDTH**2
        model.actuator_biasprm[self._servos, 2] = -inertia * _BANDWIDTH * 2
        self.is_paused = False  # As in a protective stop: the trajectory's clock stands still.
        self.put(arm.home)

    @property
    def positions(self) -> Array:
        return np.asarray(self._data.qpos[self._qpos])

    @property
    def velocities(self) -> Array:
        return np.asarray(self._data.qvel[self._dofs])

    @property
    def busy(self) -> bool:
        """Until the trajectory is over and the arm at rest, or has had half a second for that."""
        overtime = (self._step - len(self._commands)) * TIME_STEP
        return overtime < 0 or (overtime < 0.5 and abs(self.velocities).max() > _AT_REST)

    @property
    def errors(self) -> Array:
        """How far each joint is from where its trajectory has it now."""
        if self.is_paused or not 0 < self._step < len(self._commands):
            return np.zeros(len(self._qpos))
        lead = 2 / _BANDWIDTH * self.velocities
        return np.asarray(abs(self._commands[self._step - 1] - lead - self.positions))

    def pause(self) -> None:
        self.is_paused, self._data.ctrl[self._servos] = True, self.positions

    def put(self, positions: Array) -> None:
        """Be there at once."""
        self._data.qpos[self._qpos] = self._data.ctrl[self._servos] = positions
        self._commands, self._step = np.empty((0, len(positions))), 0

    def start(self, trajectory: Trajectory) -> None:
        """Between its points, follow the cubic spline that a trajectory controller would."""
        order = [trajectory.joint_names.index(name) for name in self.joint_names]
        commands = trajectory.positions[-1:]
        if len(trajectory.times) > 1:
            spline = trajectory.spline()
            times = np.arange(TIME_STEP, trajectory.duration, TIME_STEP)
            # Leading the set-point by the servo's lag feeds the velocity forward.
            commands = np.vstack([spline(times) + 2 / _BANDWIDTH * spline(times, 1), commands])
        self._commands, self._step = commands[:, order], 0

    def halt(self) -> None:
        """Hold the present position, as a controller does when its goal is cancelled."""
        self._commands, self._step = self.positions[None], 0

    def before_step(self) -> None:
        if self.is_paused and len(self._commands) > 1:
            return
        if self._step < len(self._commands):
            self._data.ctrl[self._servos] = self._commands[self._step]
        self._step += 1
