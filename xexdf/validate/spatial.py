"""Evidence for `range_km`."""

import numpy as np
import xarray as xr

from xexdf.errors import InputError
from xexdf.limits import check_size
from xexdf.models.fitting import FEWEST_STATIONS, with_enough_days
from xexdf.models.registry import get_model
from xexdf.stats.geometry import cartesian_km, chord_km
from xexdf.stats.variogram import fit_variogram, site_regressions
from xexdf.validate.inputs import checked_pairs, described, provenance, site_coords
from xexdf.validate.running import warn_once

_CURVE_POINTS = 101


def variogram(
    pairs: xr.Dataset, *, model: str = "exdf", quantile: float | None = None, threshold: float | None = None
) -> xr.Dataset:
    """The variograms from which `fit` takes its default `range_km`.

    At each station the readings are regressed on the background. Exponential curves with one range are then fitted to
    the binned semivariances of the intercepts and of the slopes.

    Parameters
    ----------
    pairs
        `observed` and `background` on (station, time).
    model
        "exdf" regresses the excesses, and "gausdf" the log values about their mean.
    quantile, threshold
        As in `censor`. Without them, censored pairs keep their thresholds.

    Returns
    -------
    xarray.Dataset
        `range_km`, and the `shortest_range_km` and `longest_range_km` that were tried. For `intercept` and `slope`,
        each on station: ``<name>_semivariance`` on distance (km), ``<name>_curve`` on curve_distance (km) and
        ``<name>_sill``. `station_pairs` counts the pairs in each bin of distance.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case()
    >>> pairs = grid.exdf.collocate(stations)
    >>> fit = pairs.exdf.fit(seed=1, progress=False)
    >>> float(xexdf.validate.variogram(pairs)["range_km"]) == fit.settings["range_km"]
    True
    """
    data, notes = with_enough_days(checked_pairs(pairs, quantile, threshold))
    count = data.sizes["station"]
    if count < FEWEST_STATIONS:
        raise InputError(f"A variogram needs at least {FEWEST_STATIONS} stations, not {count}. Widen the region.")
    check_size("memory", 80 * count**2, f"A variogram of {count} stations", "Make it region by region")
    warn_once({}, notes)
    if (regressed := get_model(model).variogram_series(data)) is None:
        raise InputError(f"{model!r} does not take its range from a variogram. Only 'exdf' and 'gausdf' do.")
    series, units = regressed
    position = cartesian_km(data["longitude"], data["latitude"])
    coefficients = site_regressions(*series)
    fitted = fit_variogram(chord_km(position, position), coefficients)

    along = np.linspace(0, fitted.bounds_km[1], _CURVE_POINTS)
    rows = {
        "range_km": ((), fitted.range_km, "distance at which correlation falls to 1/e", "km"),
        "shortest_range_km": ((), fitted.bounds_km[0], "shortest range tried: a third of the network's extent", "km"),
        "longest_range_km": ((), fitted.bounds_km[1], "longest range tried: twice the network's extent", "km"),
        "station_pairs": ("distance", fitted.pairs.astype(np.int32), "number of pairs of stations", "1"),
        "distance": ("distance", fitted.distance_km, "mean distance between the stations", "km"),
        "curve_distance": ("curve_distance", along, "distance", "km"),
    }
    for at, (name, unit) in enumerate({"intercept": units, "slope": "1"}.items()):
        squared, curve = "1" if unit == "1" else f"({unit})^2", -fitted.sill[at] * np.expm1(-along / fitted.range_km)
        rows |= {
            name: ("station", coefficients[at], f"{name} of the station on the background", unit),
            f"{name}_semivariance": ("distance", fitted.semivariance[at], f"semivariance of the {name}s", squared),
            f"{name}_curve": ("curve_distance", curve, f"fitted semivariance of the {name}s", squared),
            f"{name}_sill": ((), fitted.sill[at], f"sill of the {name}s", squared),
        }
    variables = {name: described(*row) for name, row in rows.items()}
    return xr.Dataset(variables, site_coords(data), provenance(data, f"Variogram for {model}"))
