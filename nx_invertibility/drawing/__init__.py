"""Pictures of results on their networks.

A picture is made in three steps: a `Scene` says what is shown, `layout` gives each node its
coordinates, and `painting` draws the scene with matplotlib.
"""
