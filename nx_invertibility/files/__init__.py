"""File handling shared by all readers: archives, encodings, tables, size limits, safe writing."""
