"""Reads users' files as typed rows. This package knows nothing about campaigns.

Every reader accepts the same sources (files, folders, archives, glob patterns, "-" and data frames)
in any format, encoding and dialect. Bad input raises an `InputError` that names the file, the line
and how to correct it. The rules are in docs/reference/input-formats.md and columns.md.

There are three entry points:
- `Reader` yields batches of rows. It is for bulk data, where a bad row is dropped.
- `read_table` returns a `Table` with any `Field`s. It drops nothing: its parsers raise at the
  first bad cell, and `Table.where(row)` gives the file and line for the caller's own checks.
- `read_shape_table` returns the lines or polygons of a map, with all their properties.
"""
