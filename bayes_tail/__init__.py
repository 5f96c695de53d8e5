"""From scarce loss data and expert judgement to a 1-in-200 capital figure that says what it claims.

The public names are listed in `__init__.pyi`. They load on first use, so that the command starts quickly.
"""

import functools as _functools
from collections.abc import Callable as _Callable


@_functools.cache
def _public() -> tuple[_Callable[[str], object], list[str]]:
    """Nothing outside the standard library is imported with the package, so the command can report a broken one."""
    import lazy_loader

    from bayes_tail.core.caches import redirect_unwritable_caches

    redirect_unwritable_caches()
    load, _, names = lazy_loader.attach_stub(__name__, __file__)
    return load, names


def __getattr__(name: str) -> object:
    load, names = _public()
    return names if name == "__all__" else load(name)


def __dir__() -> list[str]:
    return list(_public()[1])
