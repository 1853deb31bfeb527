"""The package and its values as plain data. The same code describes the release and the checkout."""

import dataclasses
import inspect
import re
from importlib import import_module

import click
import numpy as np

SNAPSHOT_FIELDS = ("seq", "time", "stream", "run", "truth_deg", "truth_ids", "truth_crb_deg")
PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__call__", "__len__")


def plain(value):
    """In JSON's types. A dataclass is its fields, and a number that is not finite is its name."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return "nan" if np.isnan(value) else [plain(value.real), plain(value.imag)]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, bool | int | float | str) else type(value).__name__


def digest(samples):
    """A few numbers that depend on every sample and its place, but not on a machine's rounding."""
    weights = np.exp(1j * np.arange(samples.size) ** 2.0).reshape(samples.shape)
    missing = np.isnan(samples)
    return {
        "shape": list(samples.shape),
        "missing": int((np.flatnonzero(missing) ** 2 + 1).sum()),
        "sum": plain(complex((samples * weights)[~missing].sum())),
    }


def snapshot(frame):
    array = {name: getattr(frame.array, name) for name in ("sensors", "spacing", "phase_sign")}
    fields = {name: plain(getattr(frame, name)) for name in SNAPSHOT_FIELDS}
    return {**fields, **array, "dtype": frame.samples.dtype.name, "samples": digest(frame.samples)}


def parameters(function):
    """Each as [name, kind], with its default after them if it has one."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # a class with a built-in constructor
        return []
    return [[p.name, p.kind.name, *([] if p.default is p.empty else [plain(p.default)])] for p in found]


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def members(cls):
    """The public methods with their parameters, and the attributes, those that instances set among them."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("doa_stream")]
    found = {}
    for base in reversed(own):
        assigned = re.findall(r"\bself\.([a-z]\w*)(?=(?:, [\w.]+)*(?::[^=\n]+)? = )", inspect.getsource(base))
        found |= dict.fromkeys([*assigned, *inspect.get_annotations(base), *vars(base)])
    return {
        name: parameters(member) if _is_method(member := getattr(cls, name, None)) else None
        for name in sorted(found)
        if not name.startswith("_") or name in PROTOCOLS
    }


def public(value):
    if inspect.isclass(value):
        return {
            "parameters": parameters(value),
            "members": members(value),
            "bases": [base.__name__ for base in value.__mro__[1:] if base.__name__[0].isupper()],
            "tuple_of": len(getattr(value, "_fields", ())),
        }
    return {"parameters": parameters(value)} if callable(value) else {"value": plain(value)}


def command(name):
    """A command's options by flag, and its arguments in order."""
    options, arguments = {}, []
    for parameter in import_module(f"doa_stream.cli.{name}").command.params:
        facts = parameter.to_info_dict()
        kept = {key: plain(facts.get(key)) for key in ("is_flag", "multiple", "nargs", "required")}
        kept["default"] = plain(facts["default"] or None)
        kept["choices"] = dict.fromkeys(facts["type"].get("choices", ()), True)
        if isinstance(parameter, click.Argument):
            arguments.append(kept)
        else:
            options |= dict.fromkeys(parameter.opts, kept)
    return {"options": options, "arguments": arguments}
