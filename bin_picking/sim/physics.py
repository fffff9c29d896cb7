"""The contact physics that every simulated scene shares."""

import logging
from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from bin_picking.geometry.poses import Array, Pose, make_pose
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import add_geom, placement

TIME_STEP = 0.004
FRICTION = 0.35  # Between parts, bins and fixtures: dry metal and plastic.
RIGID = {"solref": (2 * TIME_STEP, 1.0), "solimp": (0.999, 0.999, 0.001, 0.5, 2.0)}
_FINE_STEPS = 8
_SPIN_DECAY = 4.0  # Per second. It stands in for rolling resistance, which costs far more to solve.

# By default, MuJoCo prints warnings to standard output and to a file in the working folder.
mujoco.set_mju_user_warning(logging.getLogger(__name__).warning)


def new_spec() -> mujoco.MjSpec:
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    option, enable = spec.option, mujoco.mjtEnableBit
    option.timestep = TIME_STEP
    option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE  # Stable for stiff contacts and servos.
    # Speculative contacts keep thin parts from passing through each other within a step.
    # The newest MuJoCo for Python 3.10 lacks them.
    option.enableflags |= enable.mjENBL_SLEEP | getattr(enable, "mjENBL_SPECULATIVE", 0)
    option.cone, option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 50.0  # Held parts do not creep.
    option.sleep_tolerance = 0.003
    option.tolerance = 1e-6
    option.iterations = 20
    contact = spec.default.geom
    contact.friction = (FRICTION, 0.0, 0.0)
    contact.solref = (2 * TIME_STEP, 1.0)
    # MuJoCo's contacts are as soft as the body is light. These harden within 0.3 mm, so
    # that a finger cannot press a part of a few grams through its neighbour.
    contact.solimp = (0.95, 0.9999, 0.0003, 0.5, 2.0)
    return spec


def add_parts(spec: mujoco.MjSpec, parts: Sequence[Part], poses: Sequence[Pose]) -> list[Any]:
    bodies: list[Any] = []
    for part, pose in zip(parts, poses, strict=True):
        body = spec.worldbody.add_body(name=f"part/{len(bodies)}", **placement(pose))
        body.add_freejoint()
        for piece in part.pieces:
            add_geom(spec, body, piece, density=part.density)
        bodies.append(body)
    return bodies


def compile_model(spec: mujoco.MjSpec, part_bodies: Sequence[Any]) -> mujoco.MjModel:
    model = spec.compile()
    for body in part_bodies:
        spins = model.body_dofadr[body.id] + 3
        model.dof_damping[spins : spins + 3] = _SPIN_DECAY * model.body_inertia[body.id].min()
    return model


def step_finely(model: mujoco.MjModel, data: mujoco.MjData, last_controls: Array) -> None:
    """One `TIME_STEP` in shorter steps, with contacts that are harder in proportion.

    At the usual step, a hand that has crashed sinks a part into the floor, and at times goes
    right through it: a sliding contact opens by a step's travel, and the load then falls freely.
    A held part also drifts in a hand that swings, as each step follows the tangent of its arc.
    """
    usual = model.geom_solref.copy(), model.geom_solimp.copy()
    model.opt.timestep = TIME_STEP / _FINE_STEPS
    model.geom_solref[:, 0] /= _FINE_STEPS
    model.geom_solimp[:, 2] /= _FINE_STEPS
    try:
        # A servo would answer a jump of its set-point with a jolt.
        for controls in np.linspace(last_controls, data.ctrl, _FINE_STEPS + 1)[1:]:
            data.ctrl[:] = controls
            mujoco.mj_step(model, data)
    finally:
        model.opt.timestep = TIME_STEP
        model.geom_solref[:], model.geom_solimp[:] = usual


def body_pose(data: mujoco.MjData, body: int) -> Pose:
    return make_pose(data.xpos[body], data.xmat[body].reshape(3, 3))


def mass_and_centre(part: Part) -> tuple[float, Array]:
    spec = new_spec()
    add_parts(spec, [part], [make_pose()])
    body = spec.compile().body(1)
    return float(body.mass[0]), body.ipos.copy()
