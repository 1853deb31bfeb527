"""TOML files into dataclasses, with errors that say which key is wrong and what was probably meant."""

import codecs
import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields, is_dataclass
from difflib import SequenceMatcher, get_close_matches
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from doa_stream.errors import InputError

T = TypeVar("T")

_MAX_BYTES = 2**20
_KINDS = {int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


def load(
    cls: type[T],
    name_or_path: str | PathLike[str],
    ready: Path,
    amend: Callable[[dict[str, Any]], dict[str, Any]] = dict,
) -> T:
    """Read a TOML file, or the one of that name in the folder `ready`, into the dataclass `cls`.

    `amend` sees the file's keys first, and so can tell a key that was left out from one at its default.
    """
    path, known = Path(name_or_path), {file.stem: file for file in sorted(ready.glob("*.toml"))}
    if path.is_dir() or not path.exists():
        name = str(name_or_path).removesuffix(".toml")
        if name not in known:
            raise InputError(f"no {cls.__name__.lower()} or file {str(name_or_path)!r}; {_hint(name, known)}")
        path = known[name]
    try:
        built: T = _convert(cls, amend(tomllib.loads(_read(path))), "", get_type_hints(cls))
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return built


def _read(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError("over 1 MiB, so not a TOML file of settings")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeError:  # keys and numbers are ASCII, so the wrong code page can only spoil a comment
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return re.sub("\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page


def _hint(word: object, known: Collection[str]) -> str:
    word = str(word).lower()
    names = {name.split("_")[0]: name for name in known} | {name: name for name in known}  # with no unit too
    if not (close := get_close_matches(word, names)):
        return f"the choices are {', '.join(known)}"
    # Of names that are equally close, the first listed is the more usual.
    best = max(
        (name for name in names if name in close), key=lambda n: SequenceMatcher(None, n, word).ratio()
    )
    return f"did you mean {names[best]!r}?"


def _convert(kind: Any, value: Any, where: str, top: Collection[str]) -> Any:
    """Check `value` against the annotation `kind`. `where` is its place, and `top` the file's own keys."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union):  # `X | None`, and TOML has no null
        return _convert(arguments[0], value, where, top)
    if is_dataclass(kind):
        if not isinstance(value, dict):
            raise InputError(f"{where} must be a table of keys, not {value!r:.60}")
        return _build(kind, value, where, top)
    if origin is tuple:
        if not isinstance(value, list):
            form = f"tables, each headed [[{where}]]" if is_dataclass(arguments[0]) else "a list"
            raise InputError(f"{where} must be {form}, not {value!r:.60}")
        if arguments[-1] is not ... and len(value) != len(arguments):
            raise InputError(f"{where} must be a list of {len(arguments)} values, not {value!r:.60}")
        return tuple(_convert(arguments[0], item, f"{where} #{i}", top) for i, item in enumerate(value, 1))
    if origin is Literal:
        if value not in arguments:
            raise InputError(f"{where} cannot be {value!r:.60}; {_hint(value, arguments)}")
        return value
    if type(value) is not kind and (kind, type(value)) != (float, int):
        raise InputError(f"{where} must be {_KINDS[kind]}, not {value!r:.60}")
    return kind(value)


def _build(cls: Any, table: dict[str, Any], where: str, top: Collection[str]) -> Any:
    hints = get_type_hints(cls)
    kinds = {field.name: hints[field.name] for field in fields(cls)}
    try:
        for key in table:
            if key in top and key not in kinds:
                raise InputError(f"{key!r} belongs at the top of the file, above the first table")
            if key not in kinds:
                raise InputError(f"unknown key {key!r:.60}; {_hint(key, kinds)}")
        for field in fields(cls):
            if field.name not in table and field.default is field.default_factory is MISSING:
                raise InputError(f"{field.name} is missing")
        return cls(**{key: _convert(kinds[key], value, key, top) for key, value in table.items()})
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None
