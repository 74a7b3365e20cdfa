import gzip

import numpy as np
import pytest

from obsops import readers
from obsops.catalogue import describe
from obsops.readers.formats import nasa_ames, shadoz, table, woudc_sonde
from obsops.units import DU_PER_PPM_PA
from transport.exceptions import InputError
from transport.times import iso

# From 1013 to 8 hPa at 4 mPa throughout: a layer's mean is 4 mPa ln(bottom / top) / its depth.
FLIGHT = [(round(p, 2), 4.0) for p in np.geomspace(1013, 8, 60).tolist()]


def woudc_text(samples=FLIGHT):
    rows = "".join(f"{p},{'' if o3 is None else o3},-20.5\n" for p, o3 in samples)
    return (
        "* a {comment\n#CONTENT\nClass,Category,Level,Form\nWOUDC,OzoneSonde,1.0,1\n\n"
        "#LOCATION\nLatitude,Longitude,Height\n-45.5,-170.25,10\n"
        "#TIMESTAMP\nUTCOffset,Date,Time\n-03:30:00,2005-01-22,22:00:00\n"
        "#FLIGHT_SUMMARY\nIntegratedO3,CorrectionCode\n100\n"
        f"#PROFILE\nPressure,O3PartialPressure,Temperature\n{rows}"
    )


def shadoz_text(samples=FLIGHT):
    rows = "".join(f"0 {p} 90 {9000 if o3 is None else o3} 0.125\n" for p, o3 in samples)
    return (
        "10\nSHADOZ Version : 05\nLatitude (deg) : -45.5\nLongitude (deg) : -170.25\n"
        "Launch Date : 20050123\nLaunch Time (UT) : 01:30\nHighest level reached (hPa) : 8.0\n"
        "Missing or bad values : 9000\n"
        f"Time Press W Dir O3 O3\nsec hPa deg mPa ppmv\n{rows}"
    )


def ames_text(samples=FLIGHT):
    """With scale factors, ozone in nanobars, and lists that run over two lines."""
    rows = "".join(f"0 {p * 10:.1f} {999 if o3 is None else o3 * 20:.2f}\n" for p, o3 in samples)
    return (
        "31 2160\nA\nB\nC\nD\n1 1\n2005 1 23 2006 2 3\n0\n40\nTime (s)\nStation\n"
        "2 {NV}\n0.1 0.5\n99999 999\nPressure [hPa]\nOzone partial pressure (nbar)\n"
        "5\n1\n1 1\n0.01 1\n9999 99 99999 99\n3\nzzz\nNumber of levels\n"
        "Launch time (Decimal UT hours)\nEast Longitude (degrees)\nLatitude (degrees)\nGas\n"
        f"1\n\n0\nStation\n{len(samples)} 1.5\n18975 -45.5\nHe\n{rows}"
    )


TEXTS = {"woudc-sonde": woudc_text, "shadoz": shadoz_text, "nasa-ames": ames_text}
each_format = pytest.mark.parametrize("name", TEXTS)


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "flight").write_bytes(content.encode(encoding))
        ((_, flight),) = readers.read(tmp_path / "flight")
        return flight

    return read


def column(flight):
    return np.nansum(flight.value * (flight.bottom - flight.top)) * DU_PER_PPM_PA


# Two files state only a total: that has the ozone above the burst at its last mixing ratio.
REAL = {
    "20070505.ecc.2z.6674.uah.csv": ("woudc-sonde", "2007-05-05T19:06:22", 34.72, -86.64, 282.5),
    "20151021.ecc.6a.6a28340.smna.csv": (
        "woudc-sonde", "2015-10-21T12:54:00", -54.85, -68.31, 290.45
    ),
    "reunion_20141210_V05.dat": ("shadoz", "2014-12-10T11:04:00", -21.06, 55.48, 242.55),
    "ascen_20220105T12_SHADOZV06.dat": ("shadoz", "2022-01-05T12:20:20", -7.97, -14.4, None),
    "bu20170609.b18": ("nasa-ames", "2017-06-09T18:49:44", 39.9491, -105.1973, 296.7 - 35.3),
    "le140101.b11": ("nasa-ames", "2014-01-01T11:00:00", 60.14, -1.19, 334.0 - 7.891 * 1.69),
    "so260331.q10": ("nasa-ames", "2026-03-31T08:49:12", 67.37, 26.63, 463.0 - 7.891 * 4.62),
}  # fmt: skip


@pytest.mark.parametrize("file", REAL)
def test_real_flights_agree_with_their_headers(real_data, file):
    name, time, lat, lon, stated = REAL[file]
    path = real_data / "sondes" / file
    ((found, flight),) = readers.read(path)
    assert (found, iso(flight.time[0]), flight.fault.tolist()) == (name, time, [0])
    assert (flight.lat[0], flight.lon[0]) == pytest.approx((lat, lon))
    if stated is None:
        # This header's integral leaves out the many short gaps, so use the mixing ratios.
        hpa, ppm = np.loadtxt(path, skiprows=36, usecols=(1, 6)).T
        stated = -np.trapezoid(ppm[ppm < 9000], 100 * hpa[ppm < 9000]) * DU_PER_PPM_PA
    if "uah" in file:
        # This one bridges a gap from 20.6 to 11.1 hPa, for which seven layers are absent.
        hpa, mpa = np.loadtxt(path, delimiter=",", skiprows=46, usecols=(0, 1))[::-1].T
        span = np.log(1000) - np.log(10) * np.linspace(47, 40, 500) / 24
        stated -= 7.891 * np.trapezoid(np.interp(span, np.log(hpa), mpa), span)
    assert column(flight) == pytest.approx(stated, rel=0.004)
    head = path.read_bytes()[:65536]
    claims = [r.NAME for r in readers.registry() if r.STORAGE == "text" and r.recognises(head)]
    assert claims == [name]


@each_format
def test_a_uniform_partial_pressure(read, name):
    flight = read(TEXTS[name]())
    assert (iso(flight.time[0]), flight.lat, flight.lon) == ("2005-01-23T01:30:00", -45.5, -170.25)
    edges = np.r_[101_300, 1e5 * 10 ** (-np.arange(51) / 24), 800]
    np.testing.assert_allclose(flight.bottom[0, :52], edges[:-1])
    np.testing.assert_allclose(flight.top[0, :52], edges[1:])
    np.testing.assert_allclose(flight.value[0, :52], 4e3 * np.diff(np.log(edges)) / np.diff(edges))
    assert np.isnan(flight.top[0, 52:]).all()
    assert np.isnan(flight.total_ozone).all()


def test_a_thin_peak_keeps_its_ozone_and_layers_keep_their_index(read):
    peak = [(102, 4), (100, 24), (97, 4)]
    samples = sorted([s for s in FLIGHT if s[0] < 800 and not 97 <= s[0] <= 102] + peak)[::-1]
    flight = read(woudc_text(samples))
    extra = flight.value - read(woudc_text()).value
    du = (extra * (flight.bottom - flight.top))[0, 24:26] * DU_PER_PPM_PA
    np.testing.assert_allclose(du, 7.891 * 10 * np.log([102 / 100, 100 / 97]))
    assert np.flatnonzero(np.isfinite(flight.top[0]))[0] == 3  # from 825 to 750 hPa


@each_format
def test_the_descent_and_short_gaps_change_nothing(read, name):
    samples = [(p, None if k in (7, 20, 21) else o3) for k, (p, o3) in enumerate(FLIGHT)]
    samples[30:30] = [(samples[29][0], 3.0), (samples[29][0], 5.0), (samples[28][0], 4.0)]
    samples += [(p, 9.0) for p, _ in FLIGHT[-2::-1]]
    np.testing.assert_allclose(read(TEXTS[name](samples)).value, read(TEXTS[name]()).value)


@each_format
def test_layers_in_a_long_gap_are_absent(read, name):
    flight = read(TEXTS[name]([(p, None if 100 < p < 200 else o3) for p, o3 in FLIGHT]))
    # The samples on either side are at 212 and 93 hPa.
    assert np.flatnonzero(np.isnan(flight.top[0, :52])).tolist() == list(range(17, 26))
    assert flight.fault == 0


def test_errors_are_least_in_the_ozone_layer_and_independent(read):
    flight = read(woudc_text([(p, 2 if p > 150 else 15) for p in np.geomspace(1013, 4, 80)]))
    covariance = flight.covariance[0, :59, :59]
    sigma = np.sqrt(np.diag(covariance))
    relative = (sigma / flight.value[0, :59])[[8, 36, 58]]  # near 500, 30 and 4 hPa
    np.testing.assert_allclose(relative, [0.09, 0.051, 0.1], rtol=0.01)
    assert np.count_nonzero(covariance) == 59


def test_a_layer_without_ozone_is_usable(read):
    flight = read(shadoz_text([(p, 0 if 40 < p < 100 else o3) for p, o3 in FLIGHT]))
    assert (flight.fault, flight.value[0, 29]) == (0, 0)


@each_format
def test_files_saved_by_other_programs(read, name):
    content = TEXTS[name]()
    expected = read(content).hashes()
    assert read("\n" + content.replace("\n", "\r\n") + "\r\n", "utf-16").hashes() == expected
    assert read(content.rstrip(), "utf-8-sig").hashes() == expected


def test_woudc_from_a_spreadsheet(read):
    content = woudc_text().replace(",", ";").replace(".", ",").replace("\n", ";;\n")
    assert read(content).hashes() == read(woudc_text()).hashes()


def test_each_ames_flight_is_one_observation(tmp_path):
    again = "Station" + ames_text().rpartition("Station")[2].replace(" 1.5\n", " 13\n")
    path = tmp_path / "two.gz"
    path.write_bytes(gzip.compress(f"AN EXTRA LINE\n{ames_text()}{again}".encode()))
    entry = describe(path)
    assert (entry.count, iso(entry.end), entry.max) == (2, "2005-01-23T13:00:00", None)


@each_format
def test_a_cut_is_noticed(read, name):
    content = TEXTS[name]()
    ends = [*range(5, len(content) * 2 // 3, 7), len(content) - (2 if name[0] != "w" else 7)]
    for end in [*ends, content.index("\n", len(content) * 2 // 3) + 1]:
        with pytest.raises(InputError):
            read(content[:end])


@each_format
@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ((2000, 4), "pressure of 2000 hPa is impossible"),
        ((440, 400), "ozone pressure of 400 mPa is impossible"),
        ((44, 4), "does not fit those before"),
        ((4.4, 4), "does not fit those before"),
        ((944, 4), "944 hPa does not fit those before"),
    ],
)
def test_impossible_samples(read, name, sample, cause):
    with pytest.raises(InputError, match=rf"line \d+: .*{cause}"):
        read(TEXTS[name]([*FLIGHT[:10], sample, *FLIGHT[11:]]))


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (FLIGHT[::-1], "without two levels"),
        ([(p, None) for p, _ in FLIGHT], "without two levels"),
        ([FLIGHT[0], FLIGHT[-1]], "too far apart"),
    ],
)
def test_flights_without_a_profile(read, samples, cause):
    with pytest.raises(InputError, match=cause):
        read(shadoz_text(samples))


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (woudc_text, "1013.0,4.0", "1013,0,4,0", "line 17: 5 fields where #PROFILE has 3"),
        (woudc_text, "1013.0,4.0", "1013.0,4.O", "line 17: O3PartialPressure '4.O' is not a"),
        (woudc_text, "\n8.0,", "\n#REF!,", "line 76: Pressure '#REF!' is not a number"),
        (woudc_text, "\n8.0,", "\n#note\n8.0,", "line 77: damaged: #NOTE has no header"),
        (woudc_text, "22:00:00", "", "line 11: Time '' is not a time"),
        (woudc_text, "2005-01-22", "01/02/2005", "line 11: Date '01/02/2005' could be day first"),
        (woudc_text, "-45.5", "-95.5", "line 8: Latitude '-95.5' is not between"),
        (woudc_text, "O3Partial", "O3", "line 15: #PROFILE has no column O3PartialPressure"),
        (
            woudc_text,
            "\n100\n",
            "\n200\n",
            "line 76: .* 153 DU up to 8 hPa, but IntegratedO3 is 200",
        ),
        (woudc_text, "#FLIGHT_SUMMARY", "#PROFILE", "line 15: a second #PROFILE"),
        (shadoz_text, ": 05", ": 04", "line 2: SHADOZ Version '04' cannot be read"),
        (shadoz_text, "mPa", "ppbv", "line 10: the unit of O3 'ppbv' is not a known unit"),
        (shadoz_text, "(UT)", "(local)", "no line 'Launch Time"),
        (shadoz_text, "20050123", "20050230", "line 5: Launch Date '20050230' is not a date"),
        (shadoz_text, "1013.0 90", "1013.090", "line 11: expected 5 values, but found 4"),
        (shadoz_text, "10\nSHADOZ", "11\nSHADOZ", "line 10: expected the columns' names"),
        (ames_text, "2160", "1001", "line 1: NASA Ames format 1001"),
        (ames_text, "31 2160", "30 2160", "line 31: damaged: the header should end at line 30"),
        (ames_text, "nbar", "torr", "line 16: the unit 'torr' is not a known unit"),
        (ames_text, " (nbar)", "", "line 16: .* has no unit"),
        (ames_text, "Ozone partial", "Vapour", "names no ozone partial pressure"),
        (ames_text, "East Long", "West Long", "names no longitude in degrees east"),
        (ames_text, "UT hours", "local hours", "names no launch time in UT hours"),
        (ames_text, "60 1.5", "60 99", "line 33: Launch time .* is missing"),
        (ames_text, "60 1.5", "59 1.5", "line 95: more than the 59 levels"),
        (ames_text, "60 1.5", "61 1.5", "line 95: expected the end of level 61 of 61, but"),
        (ames_text, "0 10130.0", "10130.0", "line 36: damaged: expected 3 numbers"),
    ],
)
def test_damage_is_refused_with_its_cause(read, text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(text().replace(old, new, 1))


@pytest.mark.parametrize(
    "head",
    [
        b"#CONTENT\ntime,lat,lon,total_ozone\n2005-01-23T10:00:00,50,4,330\n",
        b"24\ntime,lat,lon,total_ozone,site\n2005-01-23T10:00:00,50,4,330,SHADOZ: Natal\n",
        b" Day:  23 Jan 23, 2005    OMI TO3    STD OZONE\n Longitudes:  360 bins\n 1 2160\n",
    ],
)
def test_other_formats_are_left_alone(head):
    assert not any(reader.recognises(head) for reader in (nasa_ames, shadoz, woudc_sonde))


@each_format
def test_sondes_are_not_taken_for_tables(name):
    assert not table.recognises(TEXTS[name]().encode())
