"""Labelled arrays: coordinates, units, daily means, collocation and censoring."""
