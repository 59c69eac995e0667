"""London Air (LAQN): the website's download and flattened API answers. Both are UTC, hour beginning."""

from xexdf.io.stations.formats import long
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table


def recognise(table: Table) -> bool:
    return table.has("readingdatetime", "species", "value") or table.has("measurementdategmt", "value")


def read(table: Table) -> Readings:
    units = "mg m-3" if table.options.species == "co" else "ug m-3" if table.options.species else None
    if (status := table.named("provisionalorratified")) is not None:
        table = table.pin(flag=status)
    return long.read(table, Conventions(units, "UTC", "start", dayfirst=True, reject_flags=(), is_provider=True))
