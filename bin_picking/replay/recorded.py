"""The results that the nodes published while a bag was recorded."""

from collections import defaultdict

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.grasp import Grasp
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.reader import Bag
from bin_picking.io.messages import Message
from bin_picking.io.messages.stamps_and_poses import pose_from_msg
from bin_picking.pipeline import Remembered
from bin_picking.replay import results
from bin_picking.replay.part_messages import poses_from_msg, survey_from_msg
from bin_picking.replay.results import Result, Stage

_TYPES = dict(
    zip(results.STAGES, ("Scene", "Survey", "Parts", "GraspSet", "GraspSet"), strict=True)
)


def recorded_results(
    bag: Bag, scan_topic: str, remembered: dict[int, Remembered] | None = None
) -> dict[int, Result]:
    """By scan id, from the topics in the scans' namespace. `remembered` is filled too, if given."""
    namespace = scan_topic[: scan_topic.rfind("/") + 1]
    stages = {
        namespace + stage: stage
        for stage, kind in _TYPES.items()
        if namespace + stage in bag.topics_of_type(f"bin_picking/msg/{kind}")
    }
    found: dict[int, Result] = defaultdict(dict)
    for record in bag.records(stages):
        name = stages[record.channel.topic]
        try:
            message = decode(record)
            scan_id = message.scan.id if name == "scene" else message.scan_id
            if remembered is not None and name == "parts":
                remembered.setdefault(scan_id, Remembered()).poses = poses_from_msg(message)
            if remembered is not None and name == "survey":
                remembered.setdefault(scan_id, Remembered()).survey = survey_from_msg(message)
            else:
                found[scan_id][name] = _stage(name, message)
        except (ValueError, AttributeError, TypeError) as error:
            reason = error if isinstance(error, InputError) else "it holds no valid result"
            bag.warn(f"a recorded result on {record.channel.topic} is left out: {reason}")
    return {scan_id: result for scan_id, result in found.items() if result}


def _stage(name: str, message: Message) -> Stage:
    if name == "scene":
        base_T_bin = pose_from_msg(message.bin[0].base_t_bin) if message.bin else None
        return results.scene_stage(message.status, base_T_bin, len(message.regions))
    if name == "survey":
        return results.survey_stage(np.asarray(message.states))
    if name == "parts":
        return results.parts_stage(poses_from_msg(message))
    return results.grasps_stage(message.status, [_grasp(grasp) for grasp in message.grasps])


def _grasp(grasp: Message) -> Grasp:
    u, v = grasp.pixel
    return Grasp(
        pose_from_msg(grasp.pose),
        grasp.opening,
        grasp.score,
        (u, v),
        grasp.method,
        id=grasp.id,
        probability=next(iter(grasp.probability), None),
    )
