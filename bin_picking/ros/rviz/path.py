"""The way of the hand through a planned pick."""

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.picks import PickPlan
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.ros.convert.messages import poses_to_msgs

_STRIDE = 3  # Of a trajectory's points.


def planned_path(plan: PickPlan, model: ArmModel, tooling: Tooling, header: Header) -> Path:
    whole = plan.approach.then(plan.retreat).then(plan.delivery.carry)
    if plan.transfer:
        whole = plan.transfer.approach.then(plan.transfer.carry)
    poses = model.flange_pose(whole.positions[::-_STRIDE][::-1]) @ tooling.flange_T_grasp
    stamped = [PoseStamped(header=header, pose=pose) for pose in poses_to_msgs(poses)]
    return Path(header=header, poses=stamped)
