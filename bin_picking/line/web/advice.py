"""What an operator with no terminal should do after each ending."""

from bin_picking.outcomes import AS_ASKED, Code

_BY_HAND = "Loosen the parts that are left, or take them out. Then press Start."
_LOOK = "Look into the cell, and take away what is in the way. Then press Start."
_PENDANT = "Make the robot ready on its own pendant. Then press Start."
_JOG = "Move the arm clear with its pendant. Then press Start."
_CAMERA = "Check the camera's cable and power. Then press Start."
_OTHERWISE = "Press Start. If it happens again, send the support file to your integrator."
_ADVICE = {
    Code.EMPTY: "Put a full bin in its place. Then press Start.",
    Code.TRAY_FULL: "Put an empty tray in its place, and press New tray. Then press Start.",
    Code.STOPPED: "See that the cell is clear. Then press Start.",
    Code.NO_DATA: "Clean the camera's window, and clear its view of the bin. Then press Start.",
    Code.WRONG_BIN: "Put the right bin in its place. Then press Start.",
    Code.WRONG_PART: "Choose the recipe for the parts in this bin. Then press Start.",
    Code.CAMERA_MOVED: "Do not start again. The camera must be calibrated by an engineer.",
    Code.CHECK_FAILED: "An engineer must correct the cell file.",
    Code.UNKNOWN_PART: "Take the part out of the hand. Then press Start.",
    **dict.fromkeys((Code.NOTHING_PICKABLE, Code.UNREACHABLE, Code.REPEATED_FAILURES), _BY_HAND),
    **dict.fromkeys((Code.REPEATED_CONTACT, Code.OBSTRUCTED, Code.GRIPPER_BLOCKED), _LOOK),
    Code.CONTROLLER_ABORTED: _LOOK,
    **dict.fromkeys((Code.PROTECTIVE_STOP, Code.EMERGENCY_STOP, Code.ROBOT_NOT_READY), _PENDANT),
    **dict.fromkeys((Code.START_BLOCKED, Code.OUTSIDE_LIMITS), _JOG),
    **dict.fromkeys((Code.CAMERA_UNAVAILABLE, Code.CAMERA_TIMEOUT, Code.FROZEN_FRAME), _CAMERA),
}


def advice_for(code: str) -> str:
    return _ADVICE.get(code, _OTHERWISE if code and code not in AS_ASKED else "")
