"""Part poses and surveys from their messages."""

import numpy as np

from bin_picking.io.messages import Message
from bin_picking.io.messages.stamps_and_poses import pose_from_msg
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.views.survey import Survey


def poses_from_msg(parts: Message) -> list[PartPose]:
    return [
        PartPose(pose_from_msg(one.pose), one.score, one.visible, one.is_ambiguous)
        for one in parts.poses
    ]


def survey_from_msg(survey: Message) -> Survey:
    return Survey(
        survey.scan_id,
        np.frombuffer(survey.points.data, "<f4").reshape(-1, 3),
        pose_from_msg(survey.base_t_grid),
        survey.cell,
        np.frombuffer(survey.states, np.uint8).reshape(survey.shape),
    )
