"""Grid, timeline, tasks and mobility prediction: plain data, no input or output."""
