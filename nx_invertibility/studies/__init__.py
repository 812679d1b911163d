"""Monte Carlo studies of how often a network is invertible: ensembles, sampling and plots."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
