"""The former module of `NodeSet`, which pickles of version 0.1.0 refer to."""

from nx_invertibility.node_set import NodeSet

__all__ = ["NodeSet"]
