"""Model pulse beats as sums of subwaves, and compare estimated beats with measured ones.

Works on any pulse: radial or carotid pressure, or a PPG. Start with `decompose`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
