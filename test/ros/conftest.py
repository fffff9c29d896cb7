import pytest
import yaml

from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping


@pytest.fixture(scope="session")
def write_cell(tmp_path_factory):
    """Makes a cell file: a shipped one, with some of its sections updated."""

    def write(shipped="scara", **sections):
        cell = read_mapping(find_config("cells", shipped))
        for name, keys in sections.items():
            cell[name] = cell.get(name, {}) | keys
        path = tmp_path_factory.mktemp("cell") / "cell.yaml"
        path.write_text(yaml.safe_dump(cell, sort_keys=False))
        return path

    return write
