"""Reading and writing network files: format detection, and one reader for each format.

`reading` is the entry point. A file is unpacked, `format_choice` detects its format, that format's
reader returns a `Parsed`, and `building` turns the `Parsed` into a graph or a `Network`.
"""
