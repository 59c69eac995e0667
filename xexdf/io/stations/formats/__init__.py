"""One module for each layout of station data."""
