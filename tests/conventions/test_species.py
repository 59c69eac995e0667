import pytest

from xexdf.conventions.species import species_of

SPELLINGS = {
    "pm25": [
        *["pm25", "PM2.5", "PM 2,5", "pm2_5", "PM₂.₅", "pm2p5_conc", "FINE", "pm25_ugm3", "PM2.5 (µg/m³)"],
        *["PM<sub>2.5</sub> particulate matter (Hourly measured)", "Daily Mean PM2.5 Concentration"],
        *["mass_concentration_of_pm2p5_ambient_aerosol_particles_in_air", "Particulate matter d <= 2.5 um"],
        *["Particulate matter < 2.5 µm (aerosol)", "PM2.5 - Local Conditions", "pm2.5_atm", "Feinstaub (PM2,5)"],
    ],
    "pm10": ["PM10", "pm10_conc", "PM10 Total 0-10um STP", "PM10 Particulate (by BAM)"],
    "pm1": ["pm1", "PM1.0"],
    "no2": ["NO2", "Nitrogen dioxide (NO2)", "no2_ppb", "NO₂"],
    "nox": ["NOXasNO2", "Nitrogen oxides as nitrogen dioxide"],
    "o3": ["go3", "Ozone", "o3_conc"],
    None: [
        *["Volatile PM2.5", "Non-volatile PM<sub>2.5</sub> (Hourly measured)", "nv2.5", "V25", "PM10 (volatile)"],
        *["pm2p5_no3_conc", "calcium in PM10", "PM2.5 AQI", "pm25_flag", "gtco3", "tcno2", "PM10-2.5", "value", ""],
    ],
}


@pytest.mark.parametrize(("species", "name"), [(key, name) for key, names in SPELLINGS.items() for name in names])
def test_spellings(species, name):
    assert species_of(name) == species
