"""The methods of `History` inside a user's `@njit` function."""

from typing import Any

from approximants._core.compiler.objects import (
    ObjectType,
    TypingError,
    fits,
    is_array,
    method_helper,
)

from . import history_loops as loops

# `_arrays` starts with the seven arguments of `loops.step`. Two views of its values follow.
_CLOCK, _LOCAL, _INCOMING, _RESULT = 0, 4, 7, 8


class HistoryType(ObjectType):
    """Users' cached code is keyed by its name, so rename it if the arrays change their meaning."""

    def __init__(self, arrays: tuple[Any, ...]) -> None:
        values = f"{arrays[_RESULT].dtype}, {arrays[_RESULT].ndim}d"
        kinds = f"{arrays[1].dtype} terms, {arrays[_LOCAL].dtype} kernel"
        super().__init__(f"History({values}, {kinds})", arrays)


@method_helper
def _run(history: Any, t: float, is_kept: bool) -> None:
    fault = loops.step(*history._arrays[:_INCOMING], float(t), is_kept)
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


@method_helper
def _run_number(history: Any, t: float, value: Any, is_kept: bool) -> Any:
    history._arrays[_INCOMING][()] = value
    _run(history, t, is_kept)
    return history._arrays[_RESULT][()]


def _stepper(history: HistoryType, value: Any, is_kept: bool) -> Any:
    if not fits(value, history.arrays[_INCOMING]):
        raise TypingError(
            f"value is {value}, which does not fit this {history}; compiled code cannot change "
            "that, so make it with shape= and dtype="
        )

    def with_number(history: Any, t: float, value: Any) -> Any:
        return _run_number(history, t, value, is_kept)

    def with_array(history: Any, t: float, value: Any) -> Any:
        if value.shape != history._arrays[_INCOMING].shape:
            raise ValueError("value must have the shape of the History")
        history._arrays[_INCOMING][...] = value
        _run(history, t, is_kept)
        return history._arrays[_RESULT].copy()

    return with_array if is_array(value) else with_number


@HistoryType.method("step")
def _step(history: Any, t: Any, value: Any) -> Any:
    return _stepper(history, value, True)


@HistoryType.method("trial")
def _trial(history: Any, t: Any, value: Any) -> Any:
    return _stepper(history, value, False)


@HistoryType.method("split")
def _split(history: Any, t: Any) -> Any:
    def of_number(history: Any, t: float) -> Any:
        return _run_number(history, t, 0.0, False), history._arrays[_LOCAL][loops.NEW_SHARE]

    def of_array(history: Any, t: float) -> Any:
        history._arrays[_INCOMING][...] = 0
        _run(history, t, False)
        return history._arrays[_RESULT].copy(), history._arrays[_LOCAL][loops.NEW_SHARE]

    return of_array if history.arrays[_INCOMING].ndim else of_number


@HistoryType.attribute("time")
def _time(history: Any) -> Any:
    return lambda history: history._arrays[_CLOCK][loops.NOW]
