"""Kalman smoothing of the linearised problem.

`smoother` has the posterior, and chooses one of four recursions: `sweep` in general, `blocks` for
many states, `shared_smoother` for inputs that runs share, and `background_smoother` for process
noise on many states.
"""
