"""The figures. Nothing here computes a statistic."""
