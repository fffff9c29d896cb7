"""A PLC over Modbus TCP. It writes holding registers, and reads input registers."""

import asyncio
import struct

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from bin_picking.line.plc import LONG, SHORT, WORD, WRITTEN, Plc
from bin_picking.line.sockets import answer

_HEADER = struct.Struct(">HHHB")  # The transaction, the protocol, the length and the unit.
_LONGEST = 254
_READ_INPUTS, _FUNCTIONS = 4, (3, 4, 6, 16)


class ModbusPort:
    """pymodbus's own server cannot turn a host away, and seeks frames within a stream of junk."""

    def __init__(self, plc: Plc) -> None:
        self._plc, self._codec = plc, DecodePDU(is_server=True)

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            number, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
            if protocol or not 2 <= length <= _LONGEST:
                return
            reply = await self._reply(await reader.readexactly(length - 1), unit)
            body = bytes([reply.function_code]) + self._codec.encode(reply)
            await answer(writer, _HEADER.pack(number, 0, len(body) + 1, unit) + body)

    async def _reply(self, request: bytes, unit: int) -> ModbusPDU:
        if request[0] not in _FUNCTIONS:
            return ExceptionResponse(request[0], ExcCodes.ILLEGAL_FUNCTION)
        try:
            return await self._codec.decode(request).datastore_update(self, unit)  # type: ignore[arg-type]
        except ModbusException:
            return ExceptionResponse(request[0], ExcCodes.ILLEGAL_VALUE)

    # pymodbus calls these two.
    async def async_getValues(
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        words = [self._plc.written[name] for name in WRITTEN]
        if function == _READ_INPUTS:
            values = self._plc.read()
            words = [values[name] for name in SHORT]
            words += [word for name in LONG for word in divmod(values[name], WORD)]
        return (
            words[address:][:count] if address + count <= len(words) else ExcCodes.ILLEGAL_ADDRESS
        )

    async def async_setValues(
        self, unit: int, function: int, address: int, words: list[int]
    ) -> ExcCodes | None:
        if address + len(words) > len(WRITTEN):
            return ExcCodes.ILLEGAL_ADDRESS
        self._plc.write(dict(zip(WRITTEN[address:], words, strict=False)))
        return None
