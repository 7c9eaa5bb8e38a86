"""The output of `equip`: terminal text, JSON, result files and the HTML report."""
