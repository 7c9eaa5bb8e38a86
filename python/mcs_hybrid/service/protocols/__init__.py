"""The ways in which fleets send positions, a file for each. None touches the network."""
