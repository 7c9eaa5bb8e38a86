"""The text, files and page of a choice of vehicles."""
