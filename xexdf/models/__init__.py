"""The fusion models, behind the interface in `base`."""
