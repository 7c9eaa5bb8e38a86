"""The pages, figures and charts that the reports share."""
