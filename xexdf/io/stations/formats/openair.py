"""Tables from the R package openair: UTC, hour beginning, a column for each pollutant, and no units."""

from xexdf.conventions.species import species_of
from xexdf.io.stations.formats import long
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table


def recognise(table: Table) -> bool:
    return table.has("date", "site", "code") and (any(map(species_of, table.names)) or table.has("pollutant", "value"))


def read(table: Table) -> Readings:
    # The same tables hold wind and temperature, whose units are not a concentration's.
    held = filter(None, map(species_of, table.names))
    species = table.options.species if table.options.variable else next(held, None)
    units = None if species is None else "mg m-3" if species == "co" else "ug m-3"
    table = table.pin(station=table.named("code"), name=table.named("site"))
    return long.read(table, Conventions(units=units, timezone="UTC", is_provider=True))
