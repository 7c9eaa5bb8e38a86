"""The campaign loop that experiments, replays and live campaigns share. It uses no SQL."""
