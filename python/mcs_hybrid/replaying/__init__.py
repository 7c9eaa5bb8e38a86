"""Replays: simulations of a campaign with the user's own tasks, on recorded traces."""
