import numpy as np
import pytest
import xarray as xr

from xexdf.conventions.units import check_magnitudes, conversion_factor, convert_units, normalise_units
from xexdf.errors import InputError

SPELLINGS = {
    "ug m-3": [
        *("µg/m3", "μg/m³", "ug m**-3", "ug.m-3", "ugm-3 (TEOM FDMS)", "ug/m3 LC", "UG/M3", "µg m⁻³", "ug m^-3"),
        *("Âµg/mÂ³", "Î¼g/m3", "\ufffdg/m3", "Micrograms/cubic meter (LC)", "micrograms per cubic metre", "[ug/m3]"),
        *("(µg/m3)", "ug/m^3", "ug / m3", "microgram/m3", "ugm3", "µg/m<sup>3</sup>"),
    ],
    "kg m-3": ["kg m**-3", "kg/m3", "kilogram meter-3"],
    "mg m-3": ["mgm-3", "milligrams/cubic meter"],
    "mm day-1": ["mm/day", "mm d-1", "mm/d", "millimetres per day"],
    "kg m-2 s-1": ["kg m**-2 s**-1", "kg/m2/s"],
    "kg kg-1": ["kg kg**-1", "kg/kg"],
    "ppb": ["ppbv", "PPB", "Parts per billion"],
    "ppm": ["Parts per million"],
    "degC": ["°C", "degrees_Celsius"],
    "m s-1": ["m s**-1"],
}


@pytest.mark.parametrize("canonical", SPELLINGS)
def test_spellings(canonical):
    for text in [canonical, *SPELLINGS[canonical]]:
        assert normalise_units(text) == canonical, text


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("kg m**-3", "µg/m3", 1e9),
        ("ng/m3", "mg m-3", 1e-6),
        ("mm/day", "kg m-2 s-1", 1 / 86400),
        ("ppm", "ppb", 1000),
        ("grains", "grains", 1),
    ],
)
def test_factors(source, target, factor):
    assert conversion_factor(source, target) == pytest.approx(factor, rel=1e-15)


@pytest.mark.parametrize(
    ("source", "needed"), [("kg kg**-1", "air density"), ("ppb", "molar mass"), ("K", "same quantity")]
)
def test_refusals_say_what_is_needed(source, needed):
    with pytest.raises(InputError, match=needed):
        conversion_factor(source, "ug m-3")


def test_conversion_is_lazy_and_leaves_the_input_alone():
    kelvin = xr.DataArray([273.15, 300.0], dims="time", attrs={"units": "K", "valid_max": 400}).chunk()
    celsius = convert_units(kelvin, "°C")
    assert celsius.chunks and celsius.attrs == {"units": "degC"} and kelvin.attrs["units"] == "K"
    np.testing.assert_allclose(celsius, [0, 26.85])
    np.testing.assert_allclose(convert_units(celsius, "K"), kelvin)


def test_magnitudes_that_contradict_the_units():
    values = np.array([0.0, 4.0, 12.0, 900.0, np.nan])
    check_magnitudes(values, "ug m-3", "pm")
    check_magnitudes(values * 1e-9, "kg m-3", "pm")
    check_magnitudes(values * 1e-9, "ug m-3", "smoke", may_be_trace=True)
    with pytest.raises(InputError, match="= 'ug m-3'"):
        check_magnitudes(values, "kg m**-3", "pm")
    with pytest.raises(InputError, match="= 'kg m-3'"):
        check_magnitudes(values * 1e-9, "ug m-3", "pm")
