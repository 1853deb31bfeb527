"""Which of a file's named arrays holds the samples, with the parts that are stored apart put together."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from operator import itemgetter

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.companions import is_companion
from doa_stream.files.frames import Ambiguous
from doa_stream.files.numbering import SENSOR_WORDS, numbers_in, slots_of
from doa_stream.files.variables import Variable, paired, squeezed, stacked
from doa_stream.limits import MAX_SAMPLES

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_OFF_CENTRE = 0.25
"""Of mid-scale. The mean of a converter's codes is nearer to it than this; counts and gains seldom are."""
_CODES_AVERAGED = 4096


def midscale(*parts: Variable) -> float | None:
    """The code for zero, if these are unsigned integers in offset binary, of 8 bits or more.

    A converter's bits may be fewer than the type's, so it is found from the power of two nearest the mean.
    """
    if any(part.dtype.kind != "u" or not part.size for part in parts):
        return None
    rows = max(_CODES_AVERAGED * parts[0].shape[0] // parts[0].size, 1)
    if rows * parts[0].size // parts[0].shape[0] > MAX_SAMPLES:
        return None
    try:
        mean = max(float(np.mean([part.slab(0, 0, rows).mean() for part in parts])), 1)
    except InputError:
        return None  # if these are the samples, reading them will say what is wrong
    half = 2.0 ** min(max(round(np.log2(mean)), 7), 8 * parts[0].dtype.itemsize - 1)
    return float(half - 0.5) if abs(mean - half) <= _OFF_CENTRE * half else None


def centred(*parts: Variable) -> list[Variable]:
    """The parts less their mid-scale, if they have one."""
    if (zero := midscale(*parts)) is None:
        return list(parts)
    dtype = np.result_type(parts[0].dtype, np.float32)
    note = f"the unsigned integers are read as offset binary, with zero at {zero:.1f}"
    shifted = (part.mapped(lambda slab: slab.astype(dtype) - zero, dtype=dtype) for part in parts)
    return [replace(part, notes=(*part.notes, note)) for part in shifted]


def with_fields_apart(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """The variables, with each field of a record array as a variable of its own: `name/field`."""
    return {key: one for name, variable in variables.items() for key, one in _fields(name, variable)}


def _fields(name: str, variable: Variable) -> Iterator[tuple[str, Variable]]:
    if variable.dtype.names is None:
        yield name, variable
        return
    fields = {key: variable.widened(itemgetter(key), variable.dtype[key]) for key in variable.dtype.names}
    numeric = {key.lower(): key for key, field in fields.items() if field.dtype.kind in "iuf"}
    for first, second in _PARTS:
        if {first, second} <= set(numeric) and fields[numeric[first]].shape == fields[numeric[second]].shape:
            yield name, paired(*centred(fields.pop(numeric[first]), fields.pop(numeric[second])))
            break
    for key, field in fields.items():
        yield from _fields(f"{name}/{key}".lstrip("/"), replace(field, notes=(*field.notes, _FIELD)))


_FIELD = "it is a field of a record array"


def _candidates(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """The numeric arrays, with the real and imaginary parts that are stored apart put together."""
    found = {name: v for name, v in variables.items() if v.dtype.kind in "iufc" and v.size > 1}
    reals = {name.lower(): name for name, v in found.items() if v.dtype.kind != "c"}
    for lower, name in reals.items():
        for first, second in _PARTS:
            pattern = rf"{first}$|(?<![^/]){first}(?![a-z])(?=[^/]*$)|(?<=_){first}(?=_?\d+$)"
            twin = reals.get(re.sub(pattern, second, lower, count=1), name)
            if twin != name and {name, twin} <= set(found) and found[name].shape == found[twin].shape:
                found[f"{name}+{twin}"] = paired(*centred(found.pop(name), found.pop(twin)))
    return found


def side_by_side(names: Sequence[str], parts: Sequence[Variable], numbers: Sequence[int] | None) -> Variable:
    """One array for each channel, placed by their `numbers` if those are places."""
    parts = [squeezed(part) for part in parts]
    for name, part in zip(names, parts, strict=True):
        if part.shape != parts[0].shape or (part.dtype.kind == "c") != (parts[0].dtype.kind == "c"):
            raise InputError(f"{name:.60} {part.shape} is unlike {names[0]:.60} {parts[0].shape}")
    slots = (numbers and slots_of(numbers)) or range(len(parts))
    by_slot = dict(zip(slots, centred(*parts), strict=True))
    absent = [slot for slot in range(max(slots)) if slot not in by_slot]
    note = f"the channels run from {names[slots.index(0)]:.60} to {names[slots.index(max(slots))]:.60}"
    note += f"; the gaps in their numbers are missing sensors: {absent!s:.100}" if absent else ""
    whole = stacked([by_slot.get(slot) for slot in range(max(slots) + 1)])
    return replace(whole, notes=(*whole.notes, note))


def _channels(found: Mapping[str, Variable]) -> tuple[str, Variable]:
    names = [name.partition("+")[0] for name in found]
    return f"{next(iter(found))}+...", side_by_side(names, list(found.values()), numbers_in(names))


def _are_channels(found: Mapping[str, Variable]) -> bool:
    """Whether these are numbered vectors that are called channels, or are the columns of one table."""
    names = [name.partition("+")[0] for name in found]
    shapes = {variable.shape for variable in found.values()}
    first = next(iter(found.values()))
    called = set(re.findall("[a-z]+", names[0].lower())) & set(SENSOR_WORDS) or _FIELD in first.notes
    return bool(called and numbers_in(names) and len(shapes) == 1 and first.size == max(first.shape))


def choose(variables: Mapping[str, Variable], wanted: str | None) -> tuple[str, Variable]:
    """The array that holds the samples. `wanted` is its name, or a pattern for one array a channel."""
    name, variable = _choose(_candidates(with_fields_apart(variables)), variables, wanted)
    return name, replace(variable, notes=tuple(note for note in variable.notes if note != _FIELD))


def _choose(
    found: Mapping[str, Variable], variables: Mapping[str, Variable], wanted: str | None
) -> tuple[str, Variable]:
    wanted = wanted and wanted.lstrip("/")
    if wanted is not None and wanted in found:
        return wanted, found[wanted]
    free = {name: v for name, v in found.items() if not is_companion(name, v)}
    if wanted:  # a group's name, or a pattern
        within = {n: v for n, v in free.items() if n.startswith(f"{wanted}/") or fnmatchcase(n, wanted)}
        free = within or free
        if len(within) > 1 and numbers_in([name.partition("+")[0] for name in within]) and "*" in wanted:
            return _channels(within)
        wanted = None if within else wanted
    likely = {name: v for name, v in free.items() if v.dtype.kind == "c" or v.shape[2:][-1:] == (2,)} or free
    if wanted is None and len(likely) == 1:
        return next(iter(likely.items()))
    if wanted is None and likely and _are_channels(likely):
        return _channels(likely)
    names = list(likely or variables)[:12]
    listing = ", ".join(f"{name:.60} {(likely or variables)[name].shape}".strip() for name in names)
    if not likely:
        raise InputError(f"it holds no array of samples{listing and ', only '}{listing}")
    if wanted is not None:
        raise InputError(f"it has no array of samples called {wanted!r:.60}; it has {listing}")
    pattern = re.sub("[0-9]+", "*", names[0])
    joining = f", or take each as a channel with {option('variable', pattern)}" * bool(
        numbers_in(list(likely))
    )
    raise Ambiguous(
        f"several variables could be the samples: {listing}; choose one with {option('variable')}{joining}",
        [{"variable": name} for name in names],
    )
