"""What lets a user's `@njit` function take a `History` and call its methods."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import (
    NativeValue,
    make_attribute_wrapper,
    models,
    overload_attribute,
    overload_method,
    register_jitable,
    register_model,
    unbox,
)

from . import history_loops as loops


class HistoryType(types.Type):
    """`arrays` is the type of the loops' arrays, and of the incoming value and the result."""

    def __init__(self, arrays: Any) -> None:
        self.arrays = arrays
        values = f"{arrays[-1].dtype}, {arrays[-1].ndim}d"
        super().__init__(f"History({values}, {arrays[1].dtype} terms, {arrays[4].dtype} kernel)")


@register_model(HistoryType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: HistoryType) -> None:
        super().__init__(manager, kind, [("arrays", kind.arrays)])


make_attribute_wrapper(HistoryType, "arrays", "_arrays")


@unbox(HistoryType)
def _unbox(kind: HistoryType, history: Any, c: Any) -> Any:
    arrays = c.pyapi.object_getattr_string(history, "_arrays")
    native = c.unbox(kind.arrays, arrays)
    c.pyapi.decref(arrays)
    struct = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    struct[0] = native.value
    return NativeValue(struct._getvalue(), native.is_error, native.cleanup)


@register_jitable(_nrt=False)  # Counting references would cost more than the step.
def _run(history: Any, t: float, is_kept: bool) -> None:
    fault = loops.step(*history._arrays[:7], float(t), is_kept)
    if fault == loops.BAD_TIME:
        raise ValueError("t must be finite")
    if fault == loops.BACKWARDS:
        raise ValueError("t must be later than the last step; to undo steps, keep a copy")
    if fault == loops.PAST_HORIZON:
        raise ValueError("t lies past the horizon; make the History with a longer one")
    if fault == loops.TOO_SHORT:
        raise ValueError(
            "the step to t is shorter than min_step; make the History with a lower one"
        )
    if fault == loops.BAD_VALUE:
        raise ValueError("value must be finite, and not so large that the integral could overflow")


@register_jitable(_nrt=False)
def _run_number(history: Any, t: float, value: Any, is_kept: bool) -> Any:
    history._arrays[7][()] = value
    _run(history, t, is_kept)
    return history._arrays[8][()]


def _stepper(history: HistoryType, value: Any, is_kept: bool) -> Any:
    slot, is_array = history.arrays[7], isinstance(value, types.Array)
    is_complex = isinstance(value.dtype if is_array else value, types.Complex)
    if (value.ndim if is_array else 0) != slot.ndim or is_complex > (
        slot.dtype == types.complex128
    ):
        raise TypingError(
            f"value is {value}, which does not fit this {history}; compiled code cannot change "
            "that, so make it with shape= and dtype="
        )

    def with_number(history: Any, t: float, value: Any) -> Any:
        return _run_number(history, t, value, is_kept)

    def with_array(history: Any, t: float, value: Any) -> Any:
        if value.shape != history._arrays[7].shape:
            raise ValueError("value must have the shape of the History")
        history._arrays[7][...] = value
        _run(history, t, is_kept)
        return history._arrays[8].copy()

    return with_array if is_array else with_number


@overload_method(HistoryType, "step", strict=False)
def _step(history: Any, t: Any, value: Any) -> Any:
    return _stepper(history, value, True)


@overload_method(HistoryType, "trial", strict=False)
def _trial(history: Any, t: Any, value: Any) -> Any:
    return _stepper(history, value, False)


@overload_method(HistoryType, "split", strict=False)
def _split(history: Any, t: Any) -> Any:
    def of_number(history: Any, t: float) -> Any:
        return _run_number(history, t, 0.0, False), history._arrays[4][loops.NEW_SHARE]

    def of_array(history: Any, t: float) -> Any:
        history._arrays[7][...] = 0
        _run(history, t, False)
        return history._arrays[8].copy(), history._arrays[4][loops.NEW_SHARE]

    return of_array if history.arrays[7].ndim else of_number


@overload_attribute(HistoryType, "time")
def _time(history):  # type: ignore[no-untyped-def]
    return lambda history: history._arrays[0][loops.NOW]
