"""Results that cannot change. Memoised ones are shared between callers."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .checks import Array


def frozen(array: Array) -> Array:
    """A flat copy that cannot be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype)


def ignoring_arguments(init: Callable[[Any], None]) -> Callable[[Any], None]:
    """For an `__init__` that only refuses, so that its remedy shows whatever was passed."""
    return functools.wraps(init)(lambda self, *arguments, **options: init(self))


class Immutable:
    """A subclass annotates its fields, and takes them in a typed constructor.

    That constructor passes them to `_set_fields` before anyone else sees the result. A pickle holds
    a dict of the fields, so their names must stay.

    >>> from approximants._core.runtime.immutable import Immutable
    >>> class Energy(Immutable):
    ...     total: float
    ...
    ...     def __init__(self, *, total: float) -> None:
    ...         self._set_fields(total=total)
    >>> Energy(total=-1.5).total
    -1.5
    """

    def _set_fields(self, **fields: object) -> None:
        for name, value in fields.items():
            self.__dict__[name] = frozen(value) if isinstance(value, np.ndarray) else value

    @classmethod
    def _from_fields(cls, **fields: object) -> Self:
        """For a subclass's private constructor, which does not go through `__init__`."""
        result = cls.__new__(cls)
        result._set_fields(**fields)
        return result

    if not TYPE_CHECKING:  # A type checker would take any name for an attribute.

        def __getattribute__(self, name: str) -> Any:
            """An array comes as a new view, since even a read-only one lets its shape be set."""
            fact = object.__getattribute__(self, name)
            return fact.view() if type(fact) is np.ndarray else fact

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_fields(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            f"{type(self).__name__} is immutable; build a new one instead of setting {name}"
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
