"""Which computers ROS talks to: a cell's own, and for a demo or a test never a real arm's."""

import contextlib
import os
import random
import re
import socket
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bin_picking.errors import CellError, InputError

# Above 101, a domain's ports fall among Linux's ephemeral ones. People choose low numbers.
_DOMAINS = range(43, 102)
# Variables that begin like these can lead discovery off the machine, whatever the range says.
_DISCOVERY = (
    *("ROS_DISCOVERY", "ROS_STATIC", "ROS_SUPER", "ROS_LOCALHOST", "ROS_SECURITY"),
    *("RMW_", "FASTRTPS_", "FASTDDS_", "CYCLONEDDS_", "ZENOH_"),
)
_ISOLATED = "BIN_PICKING_ISOLATED"


def cell_network(environment: Mapping[str, str], peers: Sequence[str] = ()) -> dict[str, str]:
    """The variables that keep a cell to this computer and its `peers`. A simulation has none.

    The range is set whatever it was, because sourcing ROS sets it to the whole subnet.
    """
    named = [one for one in environment.get("ROS_STATIC_PEERS", "").split(";") if one]
    for peer in () if environment.get(_ISOLATED) else peers:
        try:
            socket.getaddrinfo(peer, None)
        except (OSError, UnicodeError):
            raise InputError(f"network.peers: no computer is called {peer!r}") from None
        named += [peer] * (peer not in named)
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    return variables | ({"ROS_STATIC_PEERS": ";".join(named)} if named else {})


@contextlib.contextmanager
def private_domain() -> Iterator[int]:
    """Put this process, and those it starts, on an unused localhost-only domain for a while.

    Enter it before making a ROS context.
    """
    before = dict(os.environ)
    with reserve_domain() as domain:
        _replace_environment(isolated_environment(domain))
        try:
            yield domain
        finally:
            _replace_environment(before)


def _replace_environment(new: dict[str, str]) -> None:
    for key in os.environ.keys() - new.keys():
        del os.environ[key]
    os.environ.update(new)


def isolated_environment(domain: int) -> dict[str, str]:
    """This process's environment, changed to keep ROS on that domain and on this machine."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith(_DISCOVERY)}
    return kept | {
        _ISOLATED: "1",
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",  # Not every middleware honours the range.
        "SKIP_DEFAULT_XML_FILE": "1",  # Fast DDS reads profiles from the working directory.
    }


@contextlib.contextmanager
def reserve_domain(wanted: int | None = None) -> Iterator[int]:
    """An unused domain, other than the environment's; or `wanted`, which simulations may share."""
    if wanted is not None and wanted not in _DOMAINS:
        raise InputError(f"a simulation's domain is from {_DOMAINS[0]} to {_DOMAINS[-1]}")
    others = [d for d in _DOMAINS if str(d) != os.environ.get("ROS_DOMAIN_ID", "").strip()]
    for domain in [wanted] if wanted else random.SystemRandom().sample(others, len(others)):
        # An abstract socket is a lock that the kernel frees however this process ends.
        with socket.socket(socket.AF_UNIX) as lock:
            try:
                lock.bind(f"\0bin_picking/domain/{domain}")
                suits = not is_in_use(domain)
            except OSError:
                suits = domain == wanted
            if suits:
                try:
                    yield domain
                finally:
                    _clear_shared_memory(domain)
                return
    if wanted:
        raise InputError(f"ROS domain {wanted} is in use by something other than a simulation")
    raise CellError("no_free_domain", "Every ROS domain that a simulation may use is taken.")


def is_in_use(domain: int) -> bool:
    """Whether a program on this machine holds one of the UDP ports that DDS gives the domain."""
    for port in _ports(domain):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("", port))
            except OSError:
                return True
    return False


def _ports(domain: int) -> range:
    return range(7400 + 250 * domain, 7400 + 250 * (domain + 1))


def _clear_shared_memory(domain: int) -> None:
    """Fast DDS leaves files for each port, and the next run draws another domain."""
    if is_in_use(domain):
        return
    for path in Path("/dev/shm").glob("*fastrtps_port*"):
        if (port := re.search(r"port(\d+)", path.name)) and int(port[1]) in _ports(domain):
            with contextlib.suppress(OSError):
                path.unlink()
