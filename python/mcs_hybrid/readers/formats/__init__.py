"""One file for each format that users' files come in."""
