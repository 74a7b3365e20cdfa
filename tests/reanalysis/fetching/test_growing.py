"""The zonal means, WOUDC's totals and the proxies: records that are extended and revised."""

import io
import zipfile

import pandas as pd
import pytest

import reanalysis
from obsops.ground import stations
from obsops.paths import find_files, stamp
from reanalysis import InputError
from reanalysis.climate.trends import proxies
from reanalysis.fetching import archives
from tests.obsops.readers.test_station_tables import export
from tests.obsops.readers.test_zonal_text import nasa, noaa
from tests.reanalysis.fetching.providers import LOGIN, offer, run_file, serve

NOAA, NASA = (archives.OBSERVATIONS[name].folder for name in ("sbuv-zonal", "sbuv-merged"))
TIED = "OMI", "omi", 'bias = { method = "anchor", anchor = "SBUV" }'


def names(case):
    return sorted(path.name for path in case.folder.glob("data/sbuv-*/[!.]*"))


def release(site, name, content):
    """NASA's page, which leads to the totals by way of another. Older files stay linked."""
    serve(site, f"{NASA}data/{name}", content)
    serve(site, f"{NASA}index.html", '<html><a href="gone.html"></a><A HREF=previous.html>here</A>')
    links = (f'<a href="./data/{path.name}">' for path in site.place(f"{NASA}data").iterdir())
    serve(site, f"{NASA}previous.html", "".join(links))


def test_a_new_release_of_the_merged_record_replaces_the_old_unless_it_is_damaged(case, site):
    run_file(case, ("SBUV", "sbuv-merged"))
    old, new = "sbuv.v87.mod_v9.70-04.za.txt", "sbuv.v87.mod_v10.70-05.za.txt"
    release(site, old, nasa(2004))
    reanalysis.fetch(case.file)
    release(site, new, nasa(2004, 2005)[:-1000])
    with pytest.raises(InputError, match=f"SBUV: {NASA}data/{new}: "):
        reanalysis.fetch(case.file)
    assert names(case) == [old]
    assert not reanalysis.check(case.file).problems  # though it ends before the period
    release(site, new, nasa(2004, 2005))
    assert reanalysis.fetch(case.file).complete
    assert names(case) == [new]


def test_the_last_known_address_is_only_for_an_empty_folder(case, site, capsys):
    run_file(case, ("SBUV", "sbuv-merged"))
    known = serve(site, archives.OBSERVATIONS["sbuv-merged"].last_known, nasa())
    serve(site, f"{NASA}index.html", "<html>Welcome</html>")
    reanalysis.fetch(case.file)
    assert names(case) == [known.name] and "may not be the latest" in capsys.readouterr().err
    with pytest.raises(InputError, match="a page without its files"):
        reanalysis.fetch(case.file)


def test_noaa_s_years_are_revised_and_renamed_and_the_others_left_alone(case, site):
    run_file(case, ("SBUV", "sbuv-zonal"))
    assert "monthly means of 2005-01-01 to 2005-01-04" in reanalysis.check(case.file).problems[0]
    years = [f"n17_v8_mn{year}_du.dat" for year in (2003, 2004, 2005)]
    served = [serve(site, f"{NOAA}text/{name}", noaa(int(name[9:13]), 2)) for name in years]
    serve(site, f"{NOAA}text/n17_v8_mn2005_vmr.dat", "mixing ratios")
    reanalysis.fetch(case.file)
    folder = case.folder / "data/sbuv-zonal"
    before = stamp(folder / years[0])
    served[1].write_text(revised := noaa(2004, 2).replace("253.1", "254.1"))
    new = serve(site, f"{NOAA}text/718_v8_mn2005_du.dat", noaa(2005, 3))
    with pytest.raises(InputError, match="are offered for one year"):
        reanalysis.fetch(case.file)
    served[2].unlink()
    reanalysis.fetch(case.file)
    assert names(case) == [new.name, *years[:2]]
    assert (folder / years[1]).read_text() == revised
    assert stamp(folder / years[0]) == before

    (folder / years[1]).unlink()
    assert not reanalysis.check(case.file, end="2007-01-01").problems
    problem, _ = reanalysis.check(case.file, start="2004-12-01").problems
    assert "monthly means of 2004-12-01 to 2004-12-31 are not in" in problem


def test_a_tied_instrument_gets_whole_months_and_runs_with_or_without_its_standard(case, site):
    run_file(case, ("SBUV", "sbuv-merged"), TIED)
    offer(site, "omi", "omi", ["2004-12-31", "2005-01-02", "2005-02-01", "2005-02-02"])
    offer(site, "omi", "omi", pd.date_range("2005-01-20", "2005-01-31"))
    with pytest.raises(InputError, match=r"SBUV\.fetch=skip.*take out each `bias`.*sbuv-zonal"):
        reanalysis.fetch(case.file)
    assert len(list(case.folder.glob("data/omi/*/*.txt"))) == 15
    with pytest.raises(InputError, match=r"SBUV\.fetch=skip.*take out each `bias`"):
        case.run()
    keys = {"observations.SBUV.fetch": "skip", "observations.OMI.bias": None}
    alone = case.run(set=keys, out=case.folder / "alone")
    assert alone.fits["OMI"].count
    release(site, "sbuv.v87.mod_v9.70-05.za.txt", nasa(2005))
    assert reanalysis.fetch(case.file).complete
    assert case.run().fits["OMI"].count
    with pytest.raises(InputError, match="it holds sbuv-merged; give each record a folder"):
        reanalysis.fetch(case.file, set={"observations.SBUV.fetch": "sbuv-zonal"})


def snapshot(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("totalozone.csv", text)
    return packed.getvalue()


def test_woudc_s_snapshot_is_fetched_when_it_has_changed_and_can_be_read(case, site):
    run_file(case, ("OMI", "omi"))
    offer(site, "omi", "omi", ["2004-12-31", "2005-01-02"])
    keys, folder = {"ground.fetch": "woudc", "ground.files": "ground"}, case.folder / "ground"
    with pytest.raises(InputError, match=r"^ground: .*no such file.*--set ground\.fetch=none"):
        reanalysis.fetch(case.file, set=keys)
    with pytest.raises(InputError, match=r"ground\.files: .*To get what is missing.*ground\.fetch"):
        reanalysis.bias_fit(case.file, set=keys, out=case.folder / "fit", progress=False)
    days = [(day, 300.0) for day in pd.date_range("2005-01-01T13:00", periods=3)]
    for count, outcome in (2, "1 file"), (2, "0 file"), (3, "1 file"):
        serve(site, archives.WOUDC, snapshot(export(days[:count])))
        assert f"ground: {outcome}" in str(reanalysis.fetch(case.file, set=keys))
        assert len(stations.load(find_files("", [str(folder)]), {})) == count
    serve(site, archives.WOUDC, snapshot("Closed for maintenance"))
    with pytest.raises(InputError, match=r"totalozone\.zip: not a table of stations"):
        reanalysis.fetch(case.file, set=keys)
    assert stations.is_total(folder / "totalozone.zip")


def test_real_proxies_are_fetched_each_by_itself_and_trends_reads_them(case, site, real_data):
    files = "qbo.dat", "psl_soi.data", "psl_solar.data", "tau.line_2012.12.txt"
    for url, name in zip(archives.PROXIES.values(), files, strict=True):
        served = serve(site, url, next(real_data.glob(f"*proxies/{name}")).read_bytes())
    run_file(case, ("OMI", "skip"))
    keys, folder = {"proxies.fetch": True, "proxies.files": "proxies"}, case.folder / "proxies"
    site.faults |= {"qbo.dat": [LOGIN], "soi.data": [b"Moved"], "solar.data": [410]}
    with pytest.raises(InputError, match=r"QBO: .*web page.*\n.*soi\.data: .*\n.*no such file"):
        reanalysis.fetch(case.file, set=keys)
    assert list(proxies.read_all([str(folder)])) == ["aerosol"]
    site.faults[served.name] = [served.rename(served.with_name("moved.txt"))]
    assert reanalysis.fetch(case.file, set=keys).complete
    assert set(proxies.read_all([str(folder)])) == {"qbo", "enso", "solar", "aerosol"}
