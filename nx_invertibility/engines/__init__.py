"""Engines that find a maximum linking: the package's own kernels, igraph and SciPy."""
