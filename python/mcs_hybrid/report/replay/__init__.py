"""The results of a replay as text, as an HTML page and as a folder of files."""
