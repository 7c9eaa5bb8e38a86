"""A campaign of the user's own tasks, tried on recorded traces."""
