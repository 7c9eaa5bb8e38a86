"""Street networks, and map matching: which streets a vehicle drove between its fixes."""
