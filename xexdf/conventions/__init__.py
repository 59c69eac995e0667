"""What files and providers mean by their labels: units, species, variable names, time axes, CRS and levels."""
