"""Results that cannot change. Memoised ones are shared between callers."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .checks import Array


def frozen(array: Array) -> Array:
    """A flat copy that cannot be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype)


class Immutable:
    def _describe(self, **facts: Any) -> Self:
        """Record what is known of a result that is still under construction."""
        for name, fact in facts.items():
            self.__dict__[name] = frozen(fact) if isinstance(fact, np.ndarray) else fact
        return self

    if not TYPE_CHECKING:  # A type checker would take any name for an attribute.

        def __getattribute__(self, name: str) -> Any:
            """An array comes as a new view, since even a read-only one lets its shape be set."""
            fact = object.__getattribute__(self, name)
            return fact.view() if type(fact) is np.ndarray else fact

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._describe(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            f"{type(self).__name__} is immutable; build a new one instead of setting {name}"
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
