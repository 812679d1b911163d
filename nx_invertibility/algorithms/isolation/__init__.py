"""Fault isolation: to which nodes can an unknown input be traced, and with which sensors?

The *suspects* are the nodes at which an input might act. A suspect is *detectable* if it affects a
sensor, and two suspects are *separated* if their rank is 2, so that the sensors tell them apart.
"""
