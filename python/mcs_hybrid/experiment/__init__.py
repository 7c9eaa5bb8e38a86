"""The paper's protocol: policies compared on drawn tasks."""
