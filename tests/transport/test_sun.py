import numpy as np
import pytest

from transport.sun import solar_zenith_angle, subsolar_point


def seconds(text):
    return np.datetime64(text, "s").astype(int)


def test_the_worked_example_of_nrels_solar_position_algorithm():
    """Reda and Andreas (2004), appendix A.5; refraction accounts for 0.016° there."""
    angle = solar_zenith_angle(seconds("2003-10-17T19:30:30"), 39.742476, -105.1786)
    assert angle == pytest.approx(50.11162 + 0.016, abs=0.02)


@pytest.mark.parametrize(
    ("time", "declination"),
    [("2000-03-20T07:35", 0), ("2000-06-21T01:48", 23.44), ("1984-12-21T16:23", -23.44)],
)
def test_equinoxes_and_solstices(time, declination):
    assert np.degrees(subsolar_point(seconds(time))[0]) == pytest.approx(declination, abs=0.01)
