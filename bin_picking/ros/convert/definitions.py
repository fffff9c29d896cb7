"""A message's definition as a bag embeds it, taken from the class that rclpy sends."""

import importlib
from typing import Any

from rosidl_parser import definition as idl

from bin_picking.errors import InputError
from bin_picking.io.bags.message_types import SEPARATOR

_FROM_IDL = {"boolean": "bool", "octet": "byte", "float": "float32", "double": "float64"}


def message_class(name: str) -> Any:
    """`name` is such as sensor_msgs/msg/Image."""
    module, _, kind = name.replace("/", ".").rpartition(".")
    try:
        return getattr(importlib.import_module(module), kind)
    except (ImportError, AttributeError):
        raise InputError(f"{name} is not installed; source its workspace") from None


def definition_of(name: str) -> str:
    """The .msg text of the type, and after it that of each type that it uses."""
    names, parts = [name], []
    for each in names:  # It grows on the way.
        kind = message_class(each)
        fields = zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True)
        text = "".join(f"{_type_text(slot, names)} {field}\n" for field, slot in fields)
        parts.append(text if each == name else f"MSG: {each.replace('/msg/', '/')}\n{text}")
    return SEPARATOR.join(parts)


def _type_text(slot: Any, used: list[str]) -> str:
    if isinstance(slot, idl.Array):
        return f"{_type_text(slot.value_type, used)}[{slot.size}]"
    if isinstance(slot, idl.AbstractSequence):
        bound = f"<={slot.maximum_size}" if slot.has_maximum_size() else ""
        return f"{_type_text(slot.value_type, used)}[{bound}]"
    if isinstance(slot, idl.NamespacedType):
        if (name := "/".join(slot.namespaced_name())) not in used:
            used.append(name)
        return name.replace("/msg/", "/")
    if isinstance(slot, idl.AbstractString):
        return f"string<={slot.maximum_size}" if slot.has_maximum_size() else "string"
    if isinstance(slot, idl.BasicType):
        return str(_FROM_IDL.get(slot.typename, slot.typename))
    raise InputError("a field of wide text cannot be recorded")
