"""Structural estimation for trade and spatial economics, with bands on every counterfactual.

`__init__.pyi` lists the public names, and the topic modules beside it list theirs. Each name is
loaded on first use, so importing the package costs next to nothing.
"""

import lazy_loader as _lazy_loader

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    found = _load(name)
    if callable(found) and not isinstance(found, type):
        from .model.runtime.library_warnings import for_users

        found = globals()[name] = for_users(found, __name__, name)
    return found
