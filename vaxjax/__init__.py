"""A differentiable simulator for vaccination, behaviour and restriction policy.

`__init__.pyi` lists the public names. Each is imported on first use.
"""

import lazy_loader

from ._compiler.settings import configure as _configure

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_configure()
