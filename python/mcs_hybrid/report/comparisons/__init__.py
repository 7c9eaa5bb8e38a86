"""The sections of an experiment's or a study's report."""
