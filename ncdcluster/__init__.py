"""Find event-related structure in EEG by compression.

The names in ``__all__`` are the stable interface. They are listed in ``__init__.pyi`` and load on first use, so
that the command line starts at once.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
