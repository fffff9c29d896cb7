import itertools

import pytest
from fake_controllers import Bench

from bin_picking.ros.runtime.session import background_node

NAMESPACES = itertools.count()


@pytest.fixture
def bench():
    with background_node(namespace=f"bench_{next(NAMESPACES)}") as node:
        yield Bench(node)
