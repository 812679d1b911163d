"""Models with equations: their classes, files, influence graphs, algebraic rank and simulation.

A linear system is ``dx/dt = A x + B w``, ``y = C x + D w``. Throughout the package, B is the input
matrix and D is the direct feedthrough.
"""
