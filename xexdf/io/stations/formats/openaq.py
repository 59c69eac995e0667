"""OpenAQ: the old export, the Explorer's export and the archive."""

from xexdf.io.stations.formats import long
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table

# OpenAQ documents that a stamp ends its interval: 03:00 stands for 02:00 to 02:59.
_CONVENTIONS = Conventions(stamp="end", is_provider=True)


def recognise(table: Table) -> bool:
    if not table.has("parameter", "value"):
        return False
    return _is_old(table) or table.has("locationid", "datetimeutc") or table.has("locationid", "sensorsid", "datetime")


def read(table: Table) -> Readings:
    return long.read(table, _CONVENTIONS)


def _is_old(table: Table) -> bool:
    return table.has("location", "utc", "local") or table.has("location", "dateutc", "datelocal")
