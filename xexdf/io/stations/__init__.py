"""Station measurements and site tables, as providers publish them and as people save them again."""

from xexdf.io.stations.read import read_sites, read_stations

__all__ = ["read_sites", "read_stations"]
