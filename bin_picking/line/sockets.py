"""What the ports share: where they listen, whom they answer, and how much they take."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from ipaddress import ip_address
from typing import TypeAlias

from bin_picking.errors import InputError
from bin_picking.settings.line import LineConfig

MOST_CLIENTS = 16
LONGEST_REQUEST = 512  # Bytes.
_RATE = 200  # Requests a second, of one client. A faster one is made to wait.

Talk: TypeAlias = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


def listen(line: LineConfig, port: int, *needs: str) -> socket.socket:
    """`needs` are the keys that must be given for this port to listen beyond loopback."""
    require_beyond_loopback(line, port, *needs)
    family = socket.AF_INET6 if line.address.version == 6 else socket.AF_INET
    try:
        return socket.create_server((str(line.address), port), family=family)
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}") from None


def require_beyond_loopback(line: LineConfig, port: int, *needs: str) -> None:
    if not line.address.is_loopback and (lacking := [k for k in needs if not getattr(line, k)]):
        raise InputError(f"port {port} listens beyond loopback only with line.{lacking[0]}")


async def serve(line: LineConfig, listener: socket.socket, talk: Talk) -> None:
    """`talk` has one client until it leaves, or sends what is not the protocol."""
    clients = asyncio.Semaphore(MOST_CLIENTS)

    async def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, EOFError, ValueError, asyncio.LimitOverrunError):
            host = ip_address(writer.get_extra_info("peername", ("",))[0])
            if (host in line.hosts if line.hosts else host.is_loopback) and not clients.locked():
                _notice_a_pulled_cable(writer.get_extra_info("socket"))
                async with clients:
                    await talk(reader, writer)

    server = await asyncio.start_server(admit, sock=listener, limit=LONGEST_REQUEST)
    await server.serve_forever()


async def answer(writer: asyncio.StreamWriter, reply: bytes) -> None:
    writer.write(reply)
    await writer.drain()
    await asyncio.sleep(1 / _RATE)


def _notice_a_pulled_cable(connection: socket.socket) -> None:
    """Within about 10 s. Until then, its client holds a place, and perhaps control."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT:
        connection.setsockopt(socket.IPPROTO_TCP, option, 3)
