"""Studies: experiments repeated over ranges of their options, with the results kept in a folder.

A "setting" is one full set of an experiment's options. A "run" is one policy on one trial of a
setting. A "figure" is a sweep: a list of settings that differ in the swept options.
"""
