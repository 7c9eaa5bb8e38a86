"""The grid, the slots, the tasks' ranges and the prediction of where vehicles will be."""
