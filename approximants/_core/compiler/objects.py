"""What lets a user's `@njit` function take an object of ours, and call its methods.

The object has two attributes. `_arrays` is a tuple of the arrays that hold its state, which is all
that compiled code sees of it. `_numba_type_` is an instance of its own subclass of `ObjectType`.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import extending, types
from numba.core import cgutils
from numba.core.errors import TypingError as TypingError

Decorator = Callable[[Callable[..., Any]], Any]

# For what the methods call. Counting references to the arrays would cost more than a short loop.
method_helper: Decorator = extending.register_jitable(_nrt=False)


class _Model(extending.models.StructModel):
    def __init__(self, manager: Any, kind: "ObjectType") -> None:
        super().__init__(manager, kind, [("arrays", kind.arrays)])


def _unbox(kind: "ObjectType", thing: Any, c: Any) -> Any:
    arrays = c.pyapi.object_getattr_string(thing, "_arrays")
    native = c.unbox(kind.arrays, arrays)
    c.pyapi.decref(arrays)
    struct = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    struct[0] = native.value
    return extending.NativeValue(struct._getvalue(), native.is_error, native.cleanup)


class ObjectType(types.Type):
    """The type of an object with these arrays. Types are equal if their names are."""

    def __init__(self, name: str, arrays: tuple[Any, ...]) -> None:
        self.arrays = numba.typeof(arrays)
        super().__init__(name)

    def __init_subclass__(cls) -> None:
        extending.register_model(cls)(_Model)
        extending.make_attribute_wrapper(cls, "arrays", "_arrays")
        extending.unbox(cls)(_unbox)

    @classmethod
    def method(cls, name: str) -> Decorator:
        """For a function that takes the arguments' types, and returns the method to compile."""
        return extending.overload_method(cls, name, strict=False)

    @classmethod
    def attribute(cls, name: str) -> Decorator:
        """For a function that takes the object's type, and returns the getter to compile."""
        return extending.overload_attribute(cls, name, strict=False)


def is_array(kind: Any) -> bool:
    return isinstance(kind, types.Array)


def fits(kind: Any, slot: Any) -> bool:
    """Whether a number or an array of this type can fill an array of the type `slot`."""
    ndim, dtype = (kind.ndim, kind.dtype) if is_array(kind) else (0, kind)
    is_too_wide = isinstance(dtype, types.Complex) and not isinstance(slot.dtype, types.Complex)
    return ndim == slot.ndim and not is_too_wide
