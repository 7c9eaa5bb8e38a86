"""Times, numbers and coordinates, however they are spelled."""
