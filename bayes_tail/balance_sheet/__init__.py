"""From risks to the balance sheet: proxy models, nested simulation, stress tests, tolerance and discounting.

The public names are listed in `__init__.pyi`. They load on first use, so that only nested simulation pays for Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
