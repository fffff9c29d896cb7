"""The picture by which RViz shows the cell's state."""

import bin_picking.msg as msg
from bin_picking.ros.rviz.banner import draw_banner


def test_a_fault_is_red_and_its_long_message_stays_inside_the_picture():
    ending = msg.Outcome(code="controller_aborted", message="The controller gave up. " * 40)
    fault = draw_banner(msg.CellStatus(state="idle", ending=ending))
    done = draw_banner(msg.CellStatus(state="idle", ending=msg.Outcome(code="empty")))
    assert fault[0, 0].argmax() == 2 and done[0, 0].argmax() != 2
    is_text = (fault != fault[0, 0]).any(axis=2)
    assert is_text[250:].any() and not (is_text[-8:].any() or is_text[:, -8:].any())
