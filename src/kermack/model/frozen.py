"""A dictionary that cannot be changed, for the mappings of a Model."""

from typing import Any, NoReturn, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class FrozenDict(dict[K, V]):
    """A read-only `dict`. Unlike `MappingProxyType`, it can be pickled and given to `json` and pandas."""

    __slots__ = ()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a Model cannot be changed. `model.set(name=value)` returns a copy with other values.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy or a pickle of the mapping alone is no part of a Model, and may be changed.
        return dict, (dict(self),)
