"""Reading a msgpack map that anyone may have written."""

import math
from collections.abc import Callable, Collection, Sized
from contextlib import suppress
from io import BytesIO
from itertools import repeat
from typing import Any, TypeVar

import msgpack

from doa_stream.errors import InputError

T = TypeVar("T")
Fields = dict[str, Any]

_KINDS = {int: "an integer", str: "a string", bytes: "binary", list: "an array", dict: "a map"}

MAX_UNUSED_ITEMS = 2**19
"""Passing over a value takes no memory, but this many take a tenth of a second."""
_ARRAY_CODES = frozenset((*range(0x90, 0xA0), 0xDC, 0xDD))
_MAP_CODES = frozenset((*range(0x80, 0x90), 0xDE, 0xDF))


def unpack(payload: bytes, max_items: int, used: Collection[str] = ()) -> Fields:
    """The map in `payload`, if its arrays and maps hold at most `max_items` items in all.

    Given the keys that are `used`, the others may hold anything, even what Python cannot.
    """
    try:
        return _unpack(payload, max_items)
    except InputError:
        if not used or (kept := _only(payload, used)) is None:
            raise
    return _unpack(kept, max_items)


def _only(payload: bytes, used: Collection[str]) -> bytes | None:
    """The map with only the keys `used`, or None if it is not a whole map. No value is unpacked."""
    reader = msgpack.Unpacker(
        BytesIO(payload), read_size=min(len(payload), 2**14), max_buffer_size=len(payload)
    )
    left, pairs = MAX_UNUSED_ITEMS, []

    def past_value() -> int:
        nonlocal left
        pending = 1
        while pending:
            pending, left, code = pending - 1, left - 1, payload[reader.tell()]
            if pending > left:
                raise ValueError("too many items")
            if code in _ARRAY_CODES:
                pending += reader.read_array_header()
            elif code in _MAP_CODES:
                pending += 2 * reader.read_map_header()
            else:
                reader.skip()
        return int(reader.tell())

    with suppress(Exception):  # msgpack promises nothing narrower
        for _ in range(reader.read_map_header()):
            start, middle, end = reader.tell(), past_value(), past_value()
            with suppress(Exception):  # a key that cannot be read is none of ours
                if msgpack.unpackb(payload[start:middle], max_array_len=0, max_map_len=0) in used:
                    pairs.append(payload[start:end])
        if reader.tell() == len(payload):
            return b"".join([msgpack.Packer().pack_map_header(len(pairs)), *pairs])
    return None


def _unpack(payload: bytes, max_items: int) -> Fields:
    left = max_items

    def spend(container: Sized) -> Sized:
        # One byte unpacks to an empty list of 56, so a limit on bytes alone would not protect memory.
        nonlocal left
        left -= len(container) + 1
        if left < 0:
            raise InputError(f"the message holds more than {max_items} items")
        return container

    most, hook = (max_items, spend) if len(payload) > max_items else (len(payload), None)
    try:
        fields = msgpack.unpackb(
            payload,
            strict_map_key=False,
            max_array_len=most,
            max_map_len=most,
            list_hook=hook,
            object_hook=hook,
        )
    except InputError:
        raise
    except msgpack.StackError:
        raise InputError("the message is nested too deeply") from None
    except Exception as error:  # msgpack promises nothing narrower
        raise InputError(f"not a msgpack map ({str(error) or type(error).__name__:.80})") from None
    return of_type("the message", fields, dict)


def wrong(name: str, wanted: str, value: object) -> InputError:
    """The error for a field. It never prints a container, which may be huge or deep."""
    if value is None:
        return InputError(f"{name} is missing")
    shown = repr(value) if isinstance(value, int | float) else _KINDS.get(type(value), "an extension")
    return InputError(f"{name} must be {wanted}, not {f'{value[:30]!r}' if type(value) is str else shown}")


def of_type(name: str, value: object, kind: type[T]) -> T:
    if type(value) is not kind:
        raise wrong(name, _KINDS[kind], value)
    return value


def integer(name: str, value: object, low: int = 0, high: int = 2**64 - 1) -> int:
    """A whole number in range. MATLAB and JavaScript write theirs as floats."""
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or not low <= value <= high:
        raise wrong(name, f"an integer from {low} to {high}", value)
    return value


def number(name: str, value: object) -> float:
    if not (type(value) is float or type(value) is int) or not math.isfinite(value):
        raise wrong(name, "a finite number", value)
    return float(value)


def choice(name: str, value: object, choices: tuple[T, ...]) -> T:
    if value not in choices:
        raise wrong(name, " or ".join(map(repr, choices)), value)
    return value


def items(name: str, value: object, read: Callable[[str, Any], T]) -> tuple[T, ...]:
    return tuple(map(read, repeat(name), of_type(name, value, list)))


def optional(fields: Fields, name: str, read: Callable[..., T], *rules: Any) -> T | None:
    """A nil value is the same as an absent key."""
    value = fields.get(name)
    return None if value is None else read(name, value, *rules)
