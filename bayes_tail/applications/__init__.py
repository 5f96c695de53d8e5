"""Uses of fitted risks. Each folder holds its model, study keys, result type and report section.

The public names load on first use, so that only nested simulation pays for Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
