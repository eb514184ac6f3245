"""The public API of Focalis: the names in `__all__`, which `docs/python.md` lists. The modules below are private.

Names are imported on first use, so that a command pays only for what it needs. `__init__.pyi` declares them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
