"""Part poses and surveys as messages."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

import bin_picking.msg as msg
from bin_picking.grasping.grasp import GraspSet
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.views.survey import Survey
from bin_picking.ros.convert.messages import bytes_of, grasp_set_to_msg, pose_to_msg


def parts_to_msg(poses: list[PartPose], grasps: GraspSet, header: Header) -> msg.Parts:
    return msg.Parts(
        header=header,
        scan_id=grasps.scan_id,
        poses=[
            msg.PartPose(
                pose=pose_to_msg(one.base_T_part),
                score=float(one.score),
                visible=float(one.visible),
                is_ambiguous=one.is_ambiguous,
            )
            for one in poses
        ],
        grasps=grasp_set_to_msg(grasps, header),
    )


def survey_to_msg(survey: Survey, header: Header) -> msg.Survey:
    points = np.ascontiguousarray(survey.points, "<f4")
    cloud = PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
            for index, name in enumerate("xyz")
        ],
        point_step=12,
        row_step=points.nbytes,
        data=bytes_of(points),
        is_dense=True,
    )
    return msg.Survey(
        header=header,
        scan_id=survey.scan_id,
        points=cloud,
        base_t_grid=pose_to_msg(survey.base_T_grid),
        cell=float(survey.cell),
        shape=np.array(survey.states.shape, np.uint32),
        states=bytes_of(survey.states),
    )
