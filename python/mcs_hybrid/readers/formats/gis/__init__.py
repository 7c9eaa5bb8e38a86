"""GIS formats, in which each row is a feature: a geometry and its properties."""
