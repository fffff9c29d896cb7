"""Writing a standard rosbag2 folder: MCAP in zstd chunks, with the definitions embedded."""

from pathlib import Path
from typing import Any

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer, WriterError

from bin_picking.errors import InputError
from bin_picking.io.bags.message_types import types_of
from bin_picking.io.bags.records import Channel, Record

_FOR_EVER = QosTime(9223372036, 854775807)


class BagWriter:
    """It makes the folder, and never writes into one that exists. A full disk raises OSError."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._connections: dict[Channel, Connection] = {}
        try:
            # Version 8 is the one that every release of Jazzy reads.
            self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            self._writer.open()
        except WriterError:
            raise InputError(f"{folder} exists already; name a new folder for the bag") from None

    def write(self, record: Record, latched: bool = False) -> None:
        """`ros2 bag play` will keep a `latched` topic's last message for late subscribers."""
        channel = record.channel
        if channel not in self._connections:
            self._connections[channel] = self._writer.add_connection(
                channel.topic,
                channel.type,
                msgdef=channel.definition,
                rihs01=types_of(channel).hash_rihs01(channel.type),
                offered_qos_profiles=[_offer(latched)],
            )
        self._writer.write(self._connections[channel], record.time, record.data)

    def flush(self) -> None:
        """After this, what was written outlives the process. rosbags waits for a full chunk."""
        storage: Any = self._writer.storage
        if storage.chunk.bio.tell():
            storage.close_chunk()
        storage.bio.flush()

    def close(self) -> None:
        self._writer.close()


def _offer(latched: bool) -> Qos:
    return Qos(
        QosHistory.KEEP_LAST,
        10,
        QosReliability.RELIABLE,
        QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE,
        _FOR_EVER,
        _FOR_EVER,
        QosLiveliness.AUTOMATIC,
        _FOR_EVER,
        False,
    )
