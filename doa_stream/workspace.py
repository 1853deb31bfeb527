"""Named buffers and results that kernels share by reference.

A frame needs about a hundred arrays. Passing them one by one would cost more than the frame, and Numba's own
classes either cannot be cached or count references at every access. A `Workspace` is passed as one pointer,
to a table of 8-byte slots: one for a number or another workspace, and for an array its address and shape.
"""

from functools import reduce
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}


class _Layout(types.Type):
    """Numba's type for a workspace: each field's type and first slot."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields, self.slots, self.size = fields, {}, 0
        for field, kind in fields.items():
            self.slots[field] = self.size
            self.size += 1 + getattr(kind, "ndim", 0)
        super().__init__(name)


class Workspace:
    """Subclasses set their fields in `__init__`, and then call this class's.

    A field is a bool, an int, a float, a contiguous array or another workspace. Python and kernels both read
    and write numbers by name. Arrays and workspaces are fixed, though their contents are not.
    """

    _numba_type_: _Layout

    def __init__(self) -> None:
        fields, cls = vars(self), type(self)
        if "_numba_type_" not in vars(cls):
            cls._numba_type_ = _layout(cls, fields)
        layout = cls._numba_type_
        table = [0] * layout.size
        numbers = {
            name: fields.pop(name) for name in layout.slots if isinstance(getattr(cls, name, 0), property)
        }
        for name, value in fields.items():
            entry = (value.ctypes.data, *value.shape) if type(value) is np.ndarray else (value._address,)
            table[layout.slots[name] : layout.slots[name] + len(entry)] = entry
        slots = np.array(table, np.int64)
        self._views: dict[type, Any] = {int: slots.data, float: slots.view(float).data}
        self._address = slots.ctypes.data
        for name, value in numbers.items():
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._numba_type_.slots}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Workspace.__init__(self)


def _layout(cls: type, fields: dict[str, Any]) -> _Layout:
    kinds = {name: _NUMBERS.get(type(value)) or numba.typeof(value) for name, value in fields.items()}
    layout = _Layout(f"{cls.__module__}.{cls.__name__}", kinds)
    for name, value in fields.items():
        if type(value) in _NUMBERS:
            setattr(cls, name, _number(name, type(value), layout.slots[name]))
    return layout


def _number(name: str, kind: type, slot: int) -> property:
    stored = float if kind is float else int

    def read(self: Workspace) -> Any:
        return kind(self._views[stored][slot]) if "_views" in vars(self) else vars(self)[name]

    def write(self: Workspace, value: Any) -> None:
        if "_views" in vars(self):
            self._views[stored][slot] = stored(value)
        else:
            vars(self)[name] = value

    return property(read, write)


register_model(_Layout)(models.OpaqueModel)


@unbox(_Layout)  # type: ignore[untyped-decorator]
def _unbox(layout: _Layout, workspace: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(workspace, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Layout

    def generic_resolve(self, layout: _Layout, name: str) -> Any:
        return layout.fields.get(name)


def _slot(builder: Any, table: Any, slot: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(table, [cgutils.intp_t(8 * slot)]), kind.as_pointer())


def _fixed(builder: Any, table: Any, slot: int, kind: Any) -> Any:
    """Load a slot that never changes, which lets the compiler lift the load out of loops."""
    value = builder.load(_slot(builder, table, slot, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(_Layout)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, layout: _Layout, table: Any, name: str) -> Any:
    kind, slot = layout.fields[name], layout.slots[name]
    if isinstance(kind, _Layout):
        return _fixed(builder, table, slot, cgutils.voidptr_t)
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _slot(builder, table, slot, context.get_data_type(kind)))
    item = context.get_data_type(kind.dtype)
    shape = [_fixed(builder, table, slot + 1 + axis, ir.IntType(64)) for axis in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array, model = context.get_value_type(kind)(None), context.data_model_manager[kind]
    members = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "data": _fixed(builder, table, slot, item.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    for member, value in members.items():
        array = builder.insert_value(array, value, model.get_field_position(member))
    return array


@lower_setattr_generic(_Layout)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (layout, given), (table, value) = signature.args, arguments
    kind = layout.fields[name]
    place = _slot(builder, table, layout.slots[name], context.get_data_type(kind))
    context.pack_value(builder, kind, context.cast(builder, value, given, kind), place)
