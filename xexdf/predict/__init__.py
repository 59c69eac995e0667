"""Lazy prediction over grids and points."""
