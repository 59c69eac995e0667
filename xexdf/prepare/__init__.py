"""Stations, daily means, collocation and censoring."""
