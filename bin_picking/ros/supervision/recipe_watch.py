"""Takes up edits of the cell file's recipes, in every node or in none."""

import json
import threading

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from bin_picking.errors import CellError, InputError
from bin_picking.io.resources import find_config
from bin_picking.io.whole_files import stamp_of
from bin_picking.outcomes import Code
from bin_picking.ros.runtime.calls import ServiceCaller
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.supervision.supervisor import Supervisor
from bin_picking.settings.cell import CellConfig, load_cell

_LOOK_EVERY = 1.0
_LOADING = 300.0  # Seconds in which a node prepares a new mesh, or compiles for a new hand.
_LATER = (Code.BUSY, Code.HAND_FULL, Code.NOT_READY)


class RecipeWatch:
    def __init__(self, node: CellNode, supervisor: Supervisor) -> None:
        self._node, self._supervisor = node, supervisor
        self._path = find_config("cells", node.cell_file)
        self._settled = stamp_of(self._path)
        self._peers: dict[str, ServiceCaller] = {}

    def serve(self, closing: threading.Event) -> None:
        while not closing.wait(_LOOK_EVERY):
            if (stamp := stamp_of(self._path)) == self._settled:
                continue
            notice = ""
            try:
                self._take(load_cell(self._path))
            except (InputError, CellError) as error:
                if error.code in _LATER:
                    notice, stamp = f"The cell file's edit has to wait. {error}", self._settled
                else:
                    notice = f"The cell file's edit is refused, and the old recipes hold: {error}"
            self._settled, board = stamp, self._supervisor.board
            if notice != board.status.notice:
                self._node.get_logger().info(notice or "The cell file's recipes are in force.")
                board.update(notice=notice)

    def _take(self, new: CellConfig) -> None:
        old = self._node.cell
        if others := [key for key, value in new if key != "recipes" and value != getattr(old, key)]:
            raise InputError(f"a change of {others[0]} needs a restart")
        if new.recipes == old.recipes:
            return
        with self._supervisor.between_tasks() as chosen:
            if chosen not in new.recipes:
                raise InputError(f"the recipe {chosen!r} is the chosen one, so it must stay")
            told = []
            try:
                for name in self._listeners():
                    told.append(name)
                    self._tell(name, new)
            except CellError:
                for name in told:
                    self._tell(name, old)
                raise

    def _listeners(self) -> list[str]:
        """A node that is not running reads the file as it starts. The arm may well refuse."""
        node = self._node
        here = node.get_namespace()
        up = {name for name, space in node.get_node_names_and_namespaces() if space == here}
        ordered = dict.fromkeys(("arm_executor", *CELL_NODES, "recorder", "line"))
        return [name for name in ordered if name in up]

    def _tell(self, name: str, cell: CellConfig) -> None:
        if name not in self._peers:
            service = f"{name}/set_parameters"
            self._peers[name] = ServiceCaller(self._node, SetParameters, service, name)
        text = json.dumps(cell.model_dump(mode="json", exclude_unset=True)["recipes"])
        request = SetParameters.Request(
            parameters=[Parameter("recipes", value=text).to_parameter_msg()]
        )
        (result,) = self._peers[name].call(request, _LOADING).results
        if not result.successful:
            code, _, sentence = result.reason.partition(": ")
            raise CellError(code, sentence)
