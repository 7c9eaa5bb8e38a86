"""How a recruited vehicle senses: the `Sensing` interface, for an instant and for a stint."""
