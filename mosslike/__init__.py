"""Choose log-linear models for sparse contingency tables, with exact faces and corrected BIC.

The names in ``__init__.pyi`` are the public interface. Every sub-module other than ``datasets`` and
``plots`` is private. Names load on first use, so the command's help is quick.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
