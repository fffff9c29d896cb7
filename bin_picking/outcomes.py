"""How a pick, a move or a task ended: every code that a running cell gives, with its meaning.

A peer that is gone, silent or refusing also gives `<peer>_unavailable`, `_timeout` or `_rejected`.
"""

from dataclasses import dataclass

ENDINGS: dict[str, str] = {}  # Of a task, other than by a fault.
PICKS: dict[str, str] = {}
REFUSALS: dict[str, str] = {}  # Of the planner. Of several, the one that comes last here is given.
REQUESTS: dict[str, str] = {}  # Why one is refused.
FAULTS: dict[str, str] = {}


def _add(table: dict[str, str], code: str, meaning: str) -> str:
    table[code] = meaning
    return code


class Code:
    """Plain strings, since they travel in messages, logs and JSON. None ever changes."""

    EMPTY = _add(ENDINGS, "empty", "The bin is empty.")
    NOTHING_PICKABLE = _add(
        ENDINGS,
        "nothing_pickable",
        "Something is left in the bin, but the hand has no grasp on it.",
    )
    NO_DATA = _add(ENDINGS, "no_data", "The scans show too little of the bin; check the camera.")
    WRONG_PART = _add(
        ENDINGS,
        "wrong_part",
        "Nothing in the bin matches the recipe's mesh; check the recipe and cad.scale.",
    )
    UNREACHABLE = _add(
        ENDINGS, "unreachable", "The arm cannot carry out any of the grasps that are left."
    )
    REPEATED_FAILURES = _add(
        ENDINGS, "repeated_failures", "Picking keeps failing; check the hand and the calibration."
    )
    NO_PROGRESS = _add(
        ENDINGS,
        "no_progress",
        "The same spot was picked again and again; check the part-present signal.",
    )
    LIMIT_REACHED = _add(ENDINGS, "limit_reached", "The requested number of picks is done.")
    DRY_RUN = _add(ENDINGS, "dry_run", "A pick was planned, and nothing was moved.")
    STOPPED = _add(ENDINGS, "stopped", "The operator stopped the cell.")

    OK = _add(PICKS, "ok", "The part is where the recipe wants it.")
    SET_ASIDE = _add(
        PICKS, "set_aside", "The part left the bin, but not for its target. The message says why."
    )
    GRIP_EMPTY = _add(PICKS, "grip_empty", "The hand came up empty.")
    DROPPED = _add(PICKS, "dropped", "The part was lost on the way.")
    WRONG_GRIP = _add(
        PICKS,
        "wrong_grip",
        "The fingers held two parts, or the wrong faces, and put the load back.",
    )
    TARGET_OCCUPIED = _add(
        PICKS, "target_occupied", "The target is not known to be free, so the hand keeps the part."
    )
    UNREAD = _add(PICKS, "unread", "The checkout found no barcode, and put the item back.")
    SEVERAL = _add(PICKS, "several", "The checkout may have held two items, and put them back.")
    UNKNOWN = _add(
        PICKS, "unknown", "In the pick log only: the attempt began, and no outcome was written."
    )

    BAD_GRASP = _add(
        REFUSALS, "bad_grasp", "The grasp does not fit this hand, or does not point into the bin."
    )
    BAD_PUSH = _add(
        REFUSALS,
        "bad_push",
        "A push must be level, fit the hand, point into the bin, and be up to 30 mm long.",
    )
    PART_WOULD_TURN = _add(
        REFUSALS,
        "part_would_turn",
        "The hand would turn the part as it grips, too far to place it exactly.",
    )
    WRONG_WAY_UP = _add(
        REFUSALS,
        "wrong_way_up",
        "To put the part at its target, the hand would have to come from below.",
    )
    OUT_OF_REACH = _add(
        REFUSALS,
        "out_of_reach",
        "The arm cannot reach the grasp, or cannot lift a part clear of the rim.",
    )
    APPROACH_BLOCKED = _add(
        REFUSALS, "approach_blocked", "The straight way to the grasp is blocked."
    )
    TARGET_OUT_OF_REACH = _add(
        REFUSALS,
        "target_out_of_reach",
        "With this grasp, the arm cannot bring the part to its target.",
    )
    TARGET_BLOCKED = _add(
        REFUSALS,
        "target_blocked",
        "With this grasp, the hand would hit something at the part's target.",
    )
    NO_PATH = _add(REFUSALS, "no_path", "No free path leads to the grasp.")
    PLACE_OUT_OF_REACH = _add(
        REFUSALS, "place_out_of_reach", "The arm cannot reach the recipe's place pose."
    )
    PLACE_BLOCKED = _add(
        REFUSALS, "place_blocked", "No free path leads to the place pose with a part in the hand."
    )

    NOT_READY = _add(
        REQUESTS, "not_ready", "A node is not up. The status lists it under `missing`."
    )
    BUSY = _add(REQUESTS, "busy", "Another task or move is running.")
    NOT_RUNNING = _add(REQUESTS, "not_running", "There is no task to pause or resume.")
    UNKNOWN_RECIPE = _add(REQUESTS, "unknown_recipe", "The cell file has no such recipe.")
    BAD_INPUT = _add(REQUESTS, "bad_input", "A value or a file is not valid.")
    STALE_SCAN = _add(REQUESTS, "stale_scan", "The scan is older than `arm.max_scan_age`.")
    HAND_FULL = _add(REQUESTS, "hand_full", "A part must be placed before another pick or recipe.")
    GOAL_BLOCKED = _add(
        REQUESTS, "goal_blocked", "At a move's goal, the arm or its hand would hit something."
    )

    CAMERA_UNAVAILABLE = _add(
        FAULTS, "camera_unavailable", "Nothing publishes the depth, or serves the trigger."
    )
    CAMERA_TIMEOUT = _add(FAULTS, "camera_timeout", "No frame came, or the trigger did not answer.")
    CAMERA_REJECTED = _add(FAULTS, "camera_rejected", "The trigger reported a failure.")
    CAMERA_MOVING = _add(FAULTS, "camera_moving", "The camera did not stand still.")
    STALE_FRAME = _add(
        FAULTS, "stale_frame", "Frames came, but none was surely taken after the request."
    )
    NO_CAMERA_INFO = _add(FAULTS, "no_camera_info", "No intrinsics came.")
    NO_INTENSITY = _add(FAULTS, "no_intensity", "Nothing publishes `camera.intensity_topic`.")
    WRONG_FRAME = _add(FAULTS, "wrong_frame", "The data is not in `camera.frame`.")
    BAD_FRAME = _add(FAULTS, "bad_frame", "The encoding, the size or the intrinsics are unusable.")
    DEPTH_UNITS = _add(FAULTS, "depth_units", "The scene is nearer than 2 cm or farther than 20 m.")
    NO_TRANSFORM = _add(FAULTS, "no_transform", "TF does not give the frame at the scan's stamp.")
    NO_JOINT_STATES = _add(
        FAULTS, "no_joint_states", "The joint states are silent, or lack a joint."
    )
    ARM_MOVING = _add(FAULTS, "arm_moving", "The arm was moving when the cell was to take it over.")
    ARM_OFF_PATH = _add(
        FAULTS, "arm_off_path", "The arm is over 5 mm from the start or the end of its trajectory."
    )
    ARM_ABORTED = _add(FAULTS, "arm_aborted", "`arm_executor` gave up a goal and named no cause.")
    START_BLOCKED = _add(
        FAULTS, "start_blocked", "The arm is too close to an obstacle; jog it clear."
    )
    OUTSIDE_LIMITS = _add(FAULTS, "outside_limits", "A joint is past its limit; jog it back.")
    CONTROLLER_ABORTED = _add(FAULTS, "controller_aborted", "The controller gave up.")
    CONTROLLER_CANCELLED = _add(
        FAULTS, "controller_cancelled", "Another client cancelled the controller's goal."
    )
    GRIPPER_BLOCKED = _add(FAULTS, "gripper_blocked", "The fingers did not reach their opening.")
    GRIPPER_ABORTED = _add(FAULTS, "gripper_aborted", "The gripper's goal failed.")
    GRIPPER_TIMEOUT = _add(FAULTS, "gripper_timeout", "The fingers did not come to rest in time.")
    HAND_UNKNOWN = _add(
        FAULTS, "hand_unknown", "The hand may hold a part, and has no room to find out."
    )
    UNKNOWN_PART = _add(
        FAULTS, "unknown_part", "The hand holds a part that no recipe is known to have picked."
    )
    NO_VACUUM_SIGNAL = _add(FAULTS, "no_vacuum_signal", "The part-present signal is silent.")
    VACUUM_REJECTED = _add(FAULTS, "vacuum_rejected", "The valve's service reported a failure.")
    VACUUM_UNCONFIRMED = _add(FAULTS, "vacuum_unconfirmed", "The UR's output did not switch.")
    PLANNER_DIED = _add(FAULTS, "planner_died", "MoveIt crashed.")
    DISK_FULL = _add(
        FAULTS, "disk_full", "The pick log's disk is full. A running cell pauses for it."
    )
    LOG_UNWRITABLE = _add(FAULTS, "log_unwritable", "The pick log cannot be written.")
    RECEIPT_UNWRITABLE = _add(
        FAULTS, "receipt_unwritable", "The receipt cannot be written, so nothing is bagged."
    )
    CANNOT_SHOW = _add(
        FAULTS, "cannot_show", "The arm reaches under half of the poses before the barcode camera."
    )
    INTERNAL_ERROR = _add(
        FAULTS, "internal_error", "The task crashed. The node's log has the traceback."
    )


@dataclass(frozen=True)
class Outcome:
    code: str
    message: str = ""

    @property
    def left_the_bin(self) -> bool:
        """Whether a pick took its part away, be it to where it was wanted or aside."""
        return self.code in (Code.OK, Code.SET_ASIDE)
