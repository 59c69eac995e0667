"""The numbers behind the figures, as labelled Datasets. Nothing here draws."""
