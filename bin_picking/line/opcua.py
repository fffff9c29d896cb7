"""A PLC over OPC UA: a variable for each of Modbus's values, under the same names."""

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.server.user_managers import CertificateUserManager

from bin_picking.errors import InputError
from bin_picking.line.plc import LONG, SHORT, TICK, WRITTEN, Plc
from bin_picking.line.sockets import MOST_CLIENTS, require_beyond_loopback
from bin_picking.settings.line import LineConfig

NAMESPACE = "urn:bin_picking"
_LONGEST_MESSAGE = 2**20


async def open_opcua(line: LineConfig, port: int, plc: Plc) -> Coroutine[Any, Any, None]:
    """Gives the work that serves the port, once that listens."""
    require_beyond_loopback(line, port, "certificate", "private_key", "opcua_clients")
    try:
        server = await _server(line, port)
        nodes = await _variables(server)
        await server.start()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot serve OPC UA on port {port}: {error}") from None
    return _mirror(server, nodes, plc)


async def _mirror(server: Server, nodes: dict[str, ua.NodeId], plc: Plc) -> None:
    shown: dict[str, int] = {}
    written = dict.fromkeys(WRITTEN, 0)
    while True:
        before, written = written, {key: _value(server, nodes[key]) for key in WRITTEN}
        plc.write({key: value for key, value in written.items() if value != before[key]})
        values = plc.read()
        # A client that sees the acknowledgement must find all that goes with it.
        for key in sorted(values, key=lambda key: key in ("acknowledged", "state")):
            if values[key] != shown.get(key):
                await server.write_attribute_value(
                    nodes[key], ua.DataValue(_word(key, values[key]))
                )
        shown = values
        await asyncio.sleep(TICK)


async def _server(line: LineConfig, port: int) -> Server:
    users = CertificateUserManager() if line.opcua_clients else None
    server = Server(user_manager=users)  # type: ignore[arg-type]
    await server.init()
    host = f"[{line.address}]" if line.address.version == 6 else line.address
    server.set_endpoint(f"opc.tcp://{host}:{port}/")
    server.set_server_name("bin_picking")
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.allow_remote_admin(False)
    server.iserver.max_connections, server.limits.max_message_size = MOST_CLIENTS, _LONGEST_MESSAGE
    if users:
        if not (line.certificate and line.private_key):
            raise InputError("line.opcua_clients needs line.certificate and line.private_key")
        await server.set_application_uri(f"{NAMESPACE}:cell")
        await server.load_certificate(line.certificate, "pem")
        await server.load_private_key(line.private_key, format="pem")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        for name in line.opcua_clients:
            await users.add_user(Path(name), name)
    return server


async def _variables(server: Server) -> dict[str, ua.NodeId]:
    index = await server.register_namespace(NAMESPACE)
    cell, nodes = await server.nodes.objects.add_object(index, "cell"), {}
    for name in (*WRITTEN, *SHORT, *LONG):
        nodes[name] = ua.NodeId.from_string(f"ns={index};s={name}")
        variable = await cell.add_variable(nodes[name], f"{index}:{name}", _word(name, 0))
        await variable.set_writable(name in WRITTEN)
    return nodes


def _word(name: str, value: int) -> ua.Variant:
    return ua.Variant(value, ua.VariantType.UInt32 if name in LONG else ua.VariantType.UInt16)


def _value(server: Server, node: ua.NodeId) -> int:
    """A client can write an empty value, or a list."""
    value = getattr(server.read_attribute_value(node).Value, "Value", None)
    return value if isinstance(value, int) else 0
