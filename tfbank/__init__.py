"""Estimate the arterial pressure waveform from a fingertip PPG, by system identification.

Research software, not a medical device. Names are imported on first use, to keep start-up quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
