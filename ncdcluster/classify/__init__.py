"""scikit-learn estimators for single trials, over arrays of (trials, electrodes, time)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
