"""Keep other libraries' warnings from users, who can neither read them nor act on them.

Whatever such a warning would reveal, hatband checks for itself and says in its own words. With
HATBAND_DEBUG set, they all show.
"""

import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ...data_schemas.core.errors import HatbandWarning


class _AnyButOurs(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return not issubclass(category, HatbandWarning)


class _ForeignWarning(Warning, metaclass=_AnyButOurs):
    """In a filter, this matches every category but hatband's own."""


_FILTER = ("ignore", None, _ForeignWarning, None, 0)
_FILTERS = threading.Lock()


@contextmanager
def own_warnings_only() -> Iterator[None]:
    """Within this, in any thread, only a `HatbandWarning` shows. The user's filters apply to it."""
    if os.environ.get("HATBAND_DEBUG"):
        yield
        return
    # `catch_warnings` would restore a stale list when the calls of two threads overlap.
    filters: Any = warnings.filters
    with _FILTERS:
        filters.insert(0, _FILTER)
    try:
        yield
    finally:
        with _FILTERS, suppress(ValueError):
            filters.remove(_FILTER)


def for_users(function: Callable[..., Any], module: str, name: str) -> Callable[..., Any]:
    """A function as the public `module` offers it, as `name`: free of other libraries' warnings."""

    @functools.wraps(function)
    def public(*arguments: Any, **options: Any) -> Any:
        with own_warnings_only():
            return function(*arguments, **options)

    public.__module__, public.__qualname__ = module, name  # where pickle finds it
    return public


def offer_to_users(namespace: dict[str, Any]) -> None:
    """Apply `for_users` to the functions in a topic module's `__all__`."""
    for name in namespace["__all__"]:
        if not isinstance(namespace[name], type) and callable(namespace[name]):
            namespace[name] = for_users(namespace[name], namespace["__name__"], name)
