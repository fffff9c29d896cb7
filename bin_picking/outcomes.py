"""How a pick, a move or a task ended: every code that a running cell gives, with its meaning.

A peer that is gone, silent or refusing also gives `<peer>_unavailable`, `_timeout` or `_rejected`.
"""

from dataclasses import dataclass

ENDINGS: dict[str, str] = {}  # Of a task, other than by a fault.
PICKS: dict[str, str] = {}
REFUSALS: dict[str, str] = {}  # Of the planner. Of several, the one that comes last here is given.
REQUESTS: dict[str, str] = {}  # Why one is refused.
FAULTS: dict[str, str] = {}
NUMBERS: dict[str, int] = {}  # For a PLC or a robot. None ever changes.
_OF_A_PEER = {"unavailable": 901, "timeout": 902, "rejected": 903}


@dataclass
class _Code:
    """Its value is its name in lower case."""

    table: dict[str, str]
    number: int
    meaning: str

    def __set_name__(self, owner: type, name: str) -> None:
        self._value = name.lower()
        self.table[self._value], NUMBERS[self._value] = self.meaning, self.number

    def __get__(self, *_: object) -> str:
        return self._value


class Code:
    """Plain strings, since they travel in messages, logs and JSON. None ever changes."""

    EMPTY = _Code(ENDINGS, 101, "The bin is empty.")
    NOTHING_PICKABLE = _Code(
        ENDINGS, 102, "Something is left in the bin, but the hand has no grasp on it."
    )
    NO_DATA = _Code(ENDINGS, 103, "The scans show too little of the bin; check the camera.")
    OBSTRUCTED = _Code(
        ENDINGS, 104, "Something that is no part is in the bin. A running cell pauses."
    )
    CAMERA_MOVED = _Code(
        ENDINGS, 105, "The fixtures have shifted with the bin; calibrate the camera."
    )
    WRONG_BIN = _Code(ENDINGS, 106, "The bin is not as the cell file says.")
    WRONG_PART = _Code(
        ENDINGS,
        107,
        "Nothing in the bin matches the recipe's mesh; check the recipe and cad.scale.",
    )
    UNREACHABLE = _Code(ENDINGS, 108, "The arm cannot carry out any of the grasps that are left.")
    REPEATED_FAILURES = _Code(
        ENDINGS, 109, "Picking keeps failing; check the hand and the calibration."
    )
    NO_PROGRESS = _Code(
        ENDINGS, 110, "The same spot was picked again and again; check the part-present signal."
    )
    REPEATED_CONTACT = _Code(ENDINGS, 111, "The hand keeps meeting something; look into the cell.")
    LIMIT_REACHED = _Code(ENDINGS, 112, "The requested number of picks is done.")
    DRY_RUN = _Code(ENDINGS, 113, "A pick was planned, and nothing was moved.")
    STOPPED = _Code(ENDINGS, 114, "The operator stopped the cell.")
    TRAY_FULL = _Code(
        ENDINGS, 115, "The tray is full, or is not known to be empty; put in a new one."
    )
    REGRASP_BLOCKED = _Code(
        ENDINGS, 116, "The cell cannot clear the regrasp table; clear it by hand."
    )

    OK = _Code(PICKS, 0, "The part is where the recipe wants it.")
    SET_ASIDE = _Code(
        PICKS, 201, "The part left the bin, but not for its target. The message says why."
    )
    GRIP_EMPTY = _Code(PICKS, 202, "The hand came up empty.")
    DROPPED = _Code(PICKS, 203, "The part was lost on the way.")
    WRONG_GRIP = _Code(
        PICKS, 204, "The hand held two parts, the wrong faces or a caught part, and let go."
    )
    CONTACT = _Code(PICKS, 205, "The hand met something, stopped, and backed out.")
    TARGET_OCCUPIED = _Code(
        PICKS, 206, "The target is not known to be free, so the hand keeps the part."
    )
    UNREAD = _Code(PICKS, 207, "The checkout found no barcode, and put the item back.")
    SEVERAL = _Code(PICKS, 208, "The checkout may have held two items, and put them back.")
    UNKNOWN = _Code(
        PICKS, 209, "In the pick log only: the attempt began, and no outcome was written."
    )
    ON_TABLE = _Code(PICKS, 210, "The part lies on the regrasp table, to be picked again.")

    BAD_GRASP = _Code(
        REFUSALS, 301, "The grasp does not fit this hand, or does not point into the bin."
    )
    BAD_PUSH = _Code(
        REFUSALS,
        302,
        "A push needs a wrench, and must be level, short, and fit the hand.",
    )
    PART_WOULD_TURN = _Code(
        REFUSALS, 303, "The hand would turn the part as it grips, too far to place it exactly."
    )
    WRONG_WAY_UP = _Code(
        REFUSALS, 304, "To put the part at its target, the hand would have to come from below."
    )
    OUT_OF_REACH = _Code(
        REFUSALS, 305, "The arm cannot reach the grasp, or cannot lift a part clear of the rim."
    )
    APPROACH_BLOCKED = _Code(REFUSALS, 306, "The straight way to the grasp is blocked.")
    TARGET_OUT_OF_REACH = _Code(
        REFUSALS, 307, "With this grasp, the arm cannot bring the part to its target."
    )
    TARGET_BLOCKED = _Code(
        REFUSALS, 308, "With this grasp, the hand would hit something at the part's target."
    )
    NO_PATH = _Code(REFUSALS, 309, "No free path leads to the grasp.")
    PLACE_OUT_OF_REACH = _Code(REFUSALS, 310, "The arm cannot reach the recipe's place pose.")
    PLACE_BLOCKED = _Code(
        REFUSALS, 311, "No free path leads to the place pose with a part in the hand."
    )

    NOT_READY = _Code(REQUESTS, 401, "A node is not up. The status lists it under `missing`.")
    BUSY = _Code(REQUESTS, 402, "Another task or move is running.")
    NOT_RUNNING = _Code(REQUESTS, 403, "There is no task to pause or resume.")
    UNKNOWN_RECIPE = _Code(REQUESTS, 404, "The cell file has no such recipe.")
    BAD_INPUT = _Code(REQUESTS, 405, "A value or a file is not valid.")
    STALE_SCAN = _Code(REQUESTS, 406, "The scan is older than `arm.max_scan_age`.")
    HAND_FULL = _Code(REQUESTS, 407, "A part must be placed before another pick or recipe.")
    GOAL_BLOCKED = _Code(
        REQUESTS, 408, "At a move's goal, the arm or its hand would hit something."
    )
    NOTHING_TO_LOAD = _Code(REQUESTS, 409, "No fetched part is waiting in the hand.")
    NO_POSE = _Code(
        REQUESTS, 410, "The scan has no more picks, or no pick is waiting for its outcome."
    )
    NO_BOARD = _Code(REQUESTS, 411, "Too little of the calibration board is in the picture.")
    NOT_IN_CONTROL = _Code(REQUESTS, 412, "Another source has control of the cell.")
    NO_HEARTBEAT = _Code(REQUESTS, 413, "The PLC's heartbeat is not running.")

    CAMERA_UNAVAILABLE = _Code(FAULTS, 501, "Nothing publishes the depth, or serves the trigger.")
    CAMERA_TIMEOUT = _Code(FAULTS, 502, "No frame came, or the trigger did not answer.")
    CAMERA_REJECTED = _Code(FAULTS, 503, "The trigger reported a failure.")
    CAMERA_MOVING = _Code(FAULTS, 504, "The camera did not stand still.")
    STALE_FRAME = _Code(FAULTS, 505, "Frames came, but none was surely taken after the request.")
    FROZEN_FRAME = _Code(
        FAULTS, 506, "The scan after a pick is the very same as the one before it."
    )
    TWO_CAMERAS = _Code(FAULTS, 507, "Several nodes publish the depth.")
    NO_CAMERA_INFO = _Code(FAULTS, 508, "No intrinsics came.")
    NO_INTENSITY = _Code(FAULTS, 509, "Nothing publishes `camera.intensity_topic`.")
    WRONG_FRAME = _Code(FAULTS, 510, "The data is not in `camera.frame`.")
    BAD_FRAME = _Code(FAULTS, 511, "The encoding, the size or the intrinsics are unusable.")
    DEPTH_UNITS = _Code(FAULTS, 512, "The scene is nearer than 2 cm or farther than 20 m.")
    NO_TRANSFORM = _Code(FAULTS, 513, "TF does not give the frame at the scan's stamp.")
    TF_CONFLICT = _Code(FAULTS, 514, "TF has placed a frame in two ways.")
    NO_JOINT_STATES = _Code(FAULTS, 515, "The joint states are silent, or lack a joint.")
    JOINT_STATES_CONFLICT = _Code(FAULTS, 516, "Two publishers disagree about a joint.")
    NO_WRENCH = _Code(FAULTS, 517, "The wrist's force sensor is silent.")
    CHECK_FAILED = _Code(
        FAULTS, 518, "The cell file is not fit to move this arm. `doctor` says why."
    )
    PROTECTIVE_STOP = _Code(FAULTS, 519, "A UR is in a protective or safeguard stop.")
    EMERGENCY_STOP = _Code(FAULTS, 520, "A UR is in an emergency stop.")
    ROBOT_NOT_READY = _Code(
        FAULTS, 521, "A UR is off or in a fault, or its program is not running."
    )
    ARM_STALLED = _Code(FAULTS, 522, "The arm stood still in mid-move, and its goal was cancelled.")
    ARM_MOVING = _Code(FAULTS, 523, "The arm was moving when the cell was to take it over.")
    ARM_OFF_PATH = _Code(
        FAULTS, 524, "The arm is over 5 mm from the start or the end of its trajectory."
    )
    ARM_ABORTED = _Code(FAULTS, 525, "`arm_executor` gave up a goal and named no cause.")
    START_BLOCKED = _Code(FAULTS, 526, "The arm is too close to an obstacle; jog it clear.")
    OUTSIDE_LIMITS = _Code(FAULTS, 527, "A joint is past its limit; jog it back.")
    CONTROLLER_ABORTED = _Code(FAULTS, 528, "The controller gave up.")
    CONTROLLER_CANCELLED = _Code(FAULTS, 529, "Another client cancelled the controller's goal.")
    GRIPPER_BLOCKED = _Code(FAULTS, 530, "The fingers did not reach their opening.")
    GRIPPER_ABORTED = _Code(FAULTS, 531, "The gripper's goal failed.")
    GRIPPER_TIMEOUT = _Code(FAULTS, 532, "The fingers did not come to rest in time.")
    HAND_UNKNOWN = _Code(FAULTS, 533, "The hand may hold a part, and has no room to find out.")
    UNKNOWN_PART = _Code(
        FAULTS, 534, "The hand holds a part that no recipe is known to have picked."
    )
    NO_VACUUM_SIGNAL = _Code(FAULTS, 535, "The part-present signal is silent.")
    VACUUM_REJECTED = _Code(FAULTS, 536, "The valve's service reported a failure.")
    VACUUM_UNCONFIRMED = _Code(FAULTS, 537, "The UR's output did not switch.")
    PLANNER_DIED = _Code(FAULTS, 538, "MoveIt crashed.")
    DISK_FULL = _Code(FAULTS, 539, "The pick log's disk is full. A running cell pauses for it.")
    LOG_UNWRITABLE = _Code(FAULTS, 540, "The pick log cannot be written.")
    RECEIPT_UNWRITABLE = _Code(FAULTS, 541, "The receipt cannot be written, so nothing is bagged.")
    CANNOT_SHOW = _Code(
        FAULTS, 542, "The arm reaches under half of the poses before the barcode camera."
    )
    INTERNAL_ERROR = _Code(FAULTS, 543, "The task crashed. The node's log has the traceback.")


AS_ASKED = (Code.EMPTY, Code.LIMIT_REACHED, Code.DRY_RUN)  # Any other ending is a stoppage.


def number_of(code: str) -> int:
    """0 for no code too."""
    return NUMBERS.get(code or Code.OK, _OF_A_PEER.get(code.rpartition("_")[2], 999))


@dataclass(frozen=True)
class Outcome:
    code: str
    message: str = ""

    @property
    def left_the_bin(self) -> bool:
        """Whether a pick took its part away, be it to where it was wanted or aside."""
        return self.code in (Code.OK, Code.SET_ASIDE)
