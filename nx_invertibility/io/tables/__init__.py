"""Edge tables: finding the delimiter, the header and the end columns, and reading the rows.

The *ends* of an edge are its two nodes: the *tail* (source) and the *head* (target).
"""
