"""Where a cell keeps what must outlast its nodes."""

from pathlib import Path

from bin_picking.pick_log.writer import default_log_path
from bin_picking.ros.runtime.node import CellNode


def state_file(node: CellNode, folder: str, about: str = "") -> Path:
    """One for each arm that this user runs: a namespace on a domain."""
    name = f"{node.context.get_domain_id()}{node.get_namespace().rstrip('/')}{about}"
    return default_log_path().with_name(folder) / f"{name.replace('/', '-')}.json"


def log_file(node: CellNode) -> Path:
    """It declares the parameter `log`."""
    chosen = node.setting("log", "", "The pick log, instead of the cell file's.")
    if named := chosen or node.cell.log:
        return Path(named)
    usual = default_log_path()  # Cells side by side each get one of their own.
    return usual.with_stem(usual.stem + node.get_namespace().rstrip("/").replace("/", "-"))
