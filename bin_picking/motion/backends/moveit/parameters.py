"""The ROS parameters with which moveit_py starts."""

from typing import Any
from xml.etree import ElementTree

from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.planner import SEARCH_SECONDS

# At MoveIt's default of 0.01, half of a SCARA's paths collide between the states that it checks.
SEGMENT_FRACTION = 0.0005
_KDL = {
    "kinematics_solver": "kdl_kinematics_plugin/KDLKinematicsPlugin",
    "kinematics_solver_timeout": 0.005,
}


def moveit_parameters(model: ArmModel) -> dict[str, Any]:
    """The user's solver and planner choices, in a pipeline that gives an untimed path."""
    ompl = model.description.ompl
    group = dict(ompl.get(model.group) or {})
    fraction = float(group.get("longest_valid_segment_fraction", SEGMENT_FRACTION))
    group["longest_valid_segment_fraction"] = min(fraction, SEGMENT_FRACTION)
    planners = {"RRTConnect": {"type": "geometric::RRTConnect"}, **ompl.get("planner_configs", {})}
    chosen = group.setdefault("default_planner_config", "RRTConnect")
    group["planner_configs"] = [chosen]
    return {
        "robot_description": model.collision_urdf(),
        "robot_description_semantic": _arm_only(model.description.srdf),
        "robot_description_kinematics": {
            model.group: _set_values(model.description.kinematics.get(model.group) or _KDL)
        },
        "robot_description_planning": {
            "joint_limits": {
                name: {"has_acceleration_limits": True, "max_acceleration": float(limit)}
                for name, limit in zip(model.joint_names, model.max_acceleration, strict=True)
            }
        },
        # Every request brings its own state and scene, so the cell's topics are left alone.
        "planning_scene_monitor_options": {
            "joint_state_topic": "~/joint_states",
            "attached_collision_object_topic": "~/attached_collision_object",
            "monitored_planning_scene_topic": "~/monitored_planning_scene",
            "publish_planning_scene_topic": "~/planning_scene",
            "wait_for_initial_state_timeout": 0.0,
        },
        "planning_pipelines": {"pipeline_names": ["ompl"]},
        "ompl": {
            "planning_plugins": ["ompl_interface/OMPLPlanner"],
            "planner_configs": {chosen: _set_values(planners.get(chosen, {}))},
            model.group: _set_values(group),
        },
        "plan_request_params": {
            "planning_pipeline": "ompl",
            "planner_id": chosen,
            "planning_attempts": 1,
            "planning_time": SEARCH_SECONDS,
            "max_velocity_scaling_factor": 1.0,
            "max_acceleration_scaling_factor": 1.0,
        },
    }


def _arm_only(srdf: str) -> str:
    """Without a virtual joint, MoveIt plans in the frame of the URDF's root link."""
    robot = ElementTree.fromstring(srdf)
    unused = ("virtual_joint", "group_state", "end_effector", "passive_joint")
    robot[:] = [element for element in robot if element.tag not in unused]
    return ElementTree.tostring(robot, encoding="unicode")


def _set_values(values: dict[str, Any]) -> dict[str, Any]:
    """A parameter file cannot hold an empty value."""
    return {key: value for key, value in values.items() if value not in (None, [], {})}
