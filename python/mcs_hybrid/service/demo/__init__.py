"""A campaign to watch with no fleet at hand: traces played fast through the real routes."""
