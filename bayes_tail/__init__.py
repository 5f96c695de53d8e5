"""From scarce loss data and expert judgement to a 1-in-200 capital figure that says what it claims.

The public names are listed in `__init__.pyi`. They load on first use, so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
