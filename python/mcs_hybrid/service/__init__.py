"""`mcs-hybrid serve`: an HTTP server that runs a live campaign and shows it on a web page."""
