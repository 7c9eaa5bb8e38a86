"""The report of a live campaign, as an HTML page and a folder of files."""
