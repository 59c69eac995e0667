"""One standard grid: its cells, interpolation, masks, targets and tiles."""
