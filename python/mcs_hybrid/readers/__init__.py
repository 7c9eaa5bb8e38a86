"""Users' files as typed rows. It knows nothing of campaigns.

The rules are in docs/input-formats.md and docs/columns.md.

Every reader takes the same sources (files, folders, archives, patterns, "-", frames), in any
format, encoding and dialect, and raises `InputError` with the file, the line and the way out.

`dispatch.Reader` gives batches of rows, for bulk data in which a bad row is dropped.
`table.read_table` gives a `Table` of any `Field`s. Its parsers drop nothing: they raise at the
first bad cell, and `Table.where(row)` names the file and line for a caller's own checks.
"""
