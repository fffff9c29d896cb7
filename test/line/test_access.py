"""What guards the ports beyond loopback. Every server here listens on loopback."""

import asyncio
import base64
from pathlib import Path
from types import SimpleNamespace

import pytest
from running_cell import free_port
from starlette.requests import Request
from starlette.responses import Response

from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.line.sockets import require_beyond_loopback
from bin_picking.line.web.guard import Guard
from bin_picking.settings.line import LineConfig


def test_a_port_beyond_loopback_is_refused_without_its_guard():
    require_beyond_loopback(LineConfig(), 80, "hosts")
    require_beyond_loopback(LineConfig(address="0.0.0.0", hosts=["192.0.2.7"]), 80, "hosts")
    with pytest.raises(InputError, match="line.password_file"):
        require_beyond_loopback(LineConfig(address="0.0.0.0"), 80, "password_file")


@pytest.mark.parametrize("words", ["--web 0", "--web 80 --modbus 80", "--count 3", "--robot http"])
def test_run_refuses_bad_options_before_any_node_starts(words):
    assert main(["run", "--cell", "scara", *words.split()]) == 2


def status_of(guard, password, host="192.0.2.7"):
    login = b"Basic " + base64.b64encode(f"anyone:{password}".encode())
    headers = [(b"host", b"cell.example"), (b"authorization", login)]
    scope = {"type": "http", "method": "GET", "path": "/", "headers": headers, "client": (host, 1)}

    async def page(_):
        return Response()

    return asyncio.run(guard.dispatch(Request(scope), page)).status_code


def test_the_page_needs_its_password_and_a_host_that_guesses_or_floods_is_held_off(monkeypatch):
    monkeypatch.setattr("bin_picking.line.web.guard.time", SimpleNamespace(monotonic=lambda: 0.0))
    guard = Guard(None, "grüne: Kiste")
    assert (status_of(guard, "grüne: Kiste"), status_of(guard, "")) == (200, 401)
    assert [status_of(guard, guess) for guess in range(12)][-1] == 429
    floods = [status_of(guard, "grüne: Kiste", "192.0.2.8") for _ in range(210)]
    assert (floods[0], floods[-1]) == (200, 429)


def test_opc_ua_admits_only_the_listed_certificates(tmp_path):
    asyncua = pytest.importorskip("asyncua", reason="asyncua has no release for this Python")
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from cryptography import x509
    from cryptography.hazmat.primitives.serialization import Encoding

    from bin_picking.line.opcua import open_opcua

    async def certified(name):
        key, der = tmp_path / f"{name}-key.pem", tmp_path / f"{name}.der"
        uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH, x509.ExtendedKeyUsageOID.SERVER_AUTH]
        await setup_self_signed_certificate(
            key, der, f"urn:bin_picking:{name}", "localhost", uses, {}
        )
        pem = x509.load_der_x509_certificate(der.read_bytes()).public_bytes(Encoding.PEM)
        Path(der.with_suffix(".pem")).write_bytes(pem)
        return str(der.with_suffix(".pem")), str(key)

    async def is_admitted(port, name, files):
        client = asyncua.Client(f"opc.tcp://127.0.0.1:{port}/", timeout=60)
        client.application_uri = f"urn:bin_picking:{name}"
        try:
            if files:
                await client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{','.join(files)}")
            async with client:
                return await client.get_node("ns=2;s=sequence").read_value() == 0
        except (asyncua.ua.UaError, ConnectionError):
            return False

    async def try_all():
        own, plc, other = [await certified(name) for name in ("cell", "plc", "other")]
        line = LineConfig(certificate=own[0], private_key=own[1], opcua_clients=[plc[0]])
        (await open_opcua(line, port := free_port(), None)).close()
        clients = {"plc": plc, "other": other, "bare": None}
        return [await is_admitted(port, name, files) for name, files in clients.items()]

    assert asyncio.run(try_all()) == [True, False, False]
