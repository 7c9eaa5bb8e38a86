"""What a campaign learns from the days before it."""
