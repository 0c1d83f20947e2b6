"""The base of objects that cannot change once they are built."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any


class Immutable:
    """Sets its attributes once, with ``_set``."""

    # Leave `array * object` to the object, in place of an array of objects.
    __array_ufunc__ = None

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed: build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
