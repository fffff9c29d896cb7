"""Turning a record's bytes into an object with the message's fields."""

import re
from functools import cache, lru_cache

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bin_picking.errors import InputError
from bin_picking.io.bags.records import Channel, Record
from bin_picking.io.messages import Message

SEPARATOR = "=" * 80 + "\n"  # Between the types of a definition.
_STANDARD = {"cdr": Stores.ROS2_JAZZY, "ros1": Stores.ROS1_NOETIC}
# rosbags writes code for a definition, with lines for each element of a fixed array.
_LONGEST_DEFINITION = 2**18
_LONG_ARRAY = re.compile(r"^[^#\n]*\[\s*\d{5}", re.MULTILINE)


def decode(record: Record) -> Message:
    """Our own types are read by the definition in the bag, which may be an earlier release's."""
    channel = record.channel
    try:
        store = types_of(channel)
        if channel.serialization == "ros1":
            return store.deserialize_ros1(record.data, channel.type)
        return store.deserialize_cdr(memoryview(record.data), channel.type)
    except InputError:
        raise
    except Exception:  # The generated code raises all kinds of things for damaged bytes.
        raise InputError(f"a message on {channel.topic} is not a valid {channel.type}") from None


@lru_cache(maxsize=64)
def types_of(channel: Channel) -> Typestore:
    if channel.serialization not in _STANDARD:
        raise InputError(f"{channel.topic} is stored as {channel.serialization!r}, not as CDR")
    if channel.type in (standard := _standard_types(channel.serialization)).fielddefs:
        return standard
    text = channel.definition
    if not text.strip():
        raise InputError(f"the bag lacks the definition of {channel.type}; record it with Jazzy")
    if len(text) > _LONGEST_DEFINITION or _LONG_ARRAY.search(text):
        raise InputError(f"the bag's definition of {channel.type} is too large to be real")
    store = get_typestore(Stores.EMPTY)
    if text.startswith(f"{SEPARATOR}IDL: "):
        for part in text.split(SEPARATOR)[1:]:
            store.register(get_types_from_idl(part.partition("\n")[2]))
    else:
        store.register(get_types_from_msg(text, channel.type))
    return store


@cache
def _standard_types(serialization: str) -> Typestore:
    return get_typestore(_STANDARD[serialization])
