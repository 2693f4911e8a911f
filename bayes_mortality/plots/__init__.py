"""Matplotlib figures, readable with any colour vision, and in greyscale but for the maps of signed values.

Each function returns its figure. Pass ``ax`` (or ``axes``) to draw into your own.
For traces, ranks and Pareto k, use ArviZ on ``fit.idata``.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
