"""OpenAQ: the old export, the Explorer's export and the archive."""

from xexdf.io.stations.formats import long
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table

_STAMP_WARNING = "OpenAQ files do not say which end of the hour they stamp; taken as the {}. Pass stamp= to choose."


def recognise(table: Table) -> bool:
    if not table.has("parameter", "value"):
        return False
    return _is_old(table) or table.has("locationid", "datetimeutc") or table.has("locationid", "sensorsid", "datetime")


def read(table: Table) -> Readings:
    # The old export passed on each source's own stamps. A day in the newer ones runs from 01:00 to 00:00.
    stamp = "start" if _is_old(table) else "end"
    return long.read(table, Conventions(stamp=stamp, stamp_warning=_STAMP_WARNING.format(stamp)))


def _is_old(table: Table) -> bool:
    return table.has("location", "utc", "local") or table.has("location", "dateutc", "datelocal")
