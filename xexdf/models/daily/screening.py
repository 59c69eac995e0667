"""Finding a station so far from all its neighbours, day after day, that it must not speak for them."""

import numpy as np

from xexdf.models.daily.network import Network
from xexdf.stats.kriging import LocalKriging, Neighbours
from xexdf.stats.vecchia import spaced_days, usual_covariance

_FEWEST_STATIONS = 5  # with fewer, there is no telling who is wrong
_FEWEST_READINGS = 5
_TIMES_THE_USUAL_ERROR = 5.0
_SMALLEST_ERROR = 0.5  # in roots: a reading of a quarter, or 2.25 times, the usual level
_MOST_SET_ASIDE = 0.1


def _errors(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each station's median absolute error when kriged from the others: as it is, and allowing for its isolation.

    The median spares a station that spends some weeks in a real plume.
    """
    distance_km, reporting = network.distance_km, network.reporting
    kriging = LocalKriging(usual_covariance(distance_km), distance_km, network.observed[..., None], reporting, 8)
    errors = np.full((2, len(distance_km)), np.nan)
    for station in range(len(distance_km)):
        days = np.flatnonzero(reporting[:, station] & (reporting.sum(axis=1) > 2))
        if len(days) >= _FEWEST_READINGS:
            kriged = kriging.at(Neighbours.of_station(distance_km, station), days)
            error = np.abs(network.observed[days, station] - kriged.fields[0, :, 0] / kriged.weight[0])
            errors[:, station] = np.median(error), np.median(error / np.sqrt(kriged.variance))
    return errors[0], errors[1]


def faulty_stations(network: Network) -> list[str]:
    """The stations to set aside, worst first."""
    network = network.on(network.days[spaced_days(network.reporting, 30_000)])
    most, faulty = max(1, int(_MOST_SET_ASIDE * len(network.names))), list[str]()
    plain, relative = _errors(network)
    while len(faulty) < most and np.isfinite(relative).sum() >= _FEWEST_STATIONS:
        worst = np.nanargmax(relative)
        name, error, relative_error = str(network.names[worst]), plain[worst], relative[worst]
        # The suspect spoils its neighbours' errors, so the usual error is measured without it.
        network = network.without([name])
        plain, relative = _errors(network)
        usual = np.median(relative[np.isfinite(relative)]) if np.isfinite(relative).any() else np.inf
        if error < _SMALLEST_ERROR or relative_error < _TIMES_THE_USUAL_ERROR * usual:
            break
        faulty.append(name)
    return faulty
