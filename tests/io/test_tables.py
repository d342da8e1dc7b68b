"""Tables as people save them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from varqc import InputError
from varqc.grids import PRESSURE, VerticalAxis
from varqc.io import WindNames, read_rows
from varqc.io._numbers import texts
from varqc.io._table import read_table
from varqc.io._units import convert

CLEAN = """station,time,lat,lon,t_C
03005,2020-01-20 12:00,60.125,-1.5,-2.5
Köln,2020-01-03 06:30,50.75,7,10.25
"""


@pytest.fixture
def read(tmp_path):
    def read(content, column="t", units="K", levels=None, **style):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        rows, _, warnings = read_rows(read_table(path), column, units, levels, **style)
        return SimpleNamespace(rows=rows.replace(value=rows.value[:, 0]), warnings=warnings)

    return read


def dated(first, second):
    return CLEAN.replace("2020-01-20 12:00", first).replace("2020-01-03 06:30", second)


def timed(header, first, second):
    return dated(first, second).replace("time", header)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Reports by lat and lon\n\n" + CLEAN.replace("\n", ",,\n,,,,\n"),
        CLEAN.replace("station,time,lat,lon,t_C", "# ID,Time (UTC),LATITUDE,Long,T [°C]"),
        CLEAN.replace("t_C", "t_degF").replace("-2.5", "27.5").replace("10.25", "50.45"),
        CLEAN.replace("60.125,-1.5,-2.5", "60.125°N,1.5 W,−2.5"),
        CLEAN.replace("60.125", "６０．１２５"),
        CLEAN.replace("time", "date,time").replace(" ", ","),
        dated("20/01/2020 12:00", "03/01/2020 06:30"),
        dated("1/20/20 12:00 PM", "1/3/20 6:30 AM"),
        dated("2020012012", "202001030630"),
        dated("20 Jan 2020 12Z", "2020-01-03 08:30 UTC+2"),
        dated("2020-01-20T07:00-05:00", "2020/01/03 06:30:00"),
        dated("20.01.2020 12.00", "03.01.2020 6h30"),
        timed("Year,Month,Day,Hour,Minute", "2020,1,20,12,0", "2020,1,3,6,30"),
        timed("YYYY,MM,DD,hh,mm", "2020,01,20,12,00", "2020,01,03,06,30"),
        timed("YY [yr],MM [mo],DD [dy],hh [hr],mm [mn]", "2020,1,20,12,0", "2020,1,3,6,30"),
        timed("dd,mm,yyyy,hour,min", "20,1,2020,12,0", "3,1,2020,6,30"),
        timed("year,doy,hhmm", "2020,20,1200", "2020,3,630"),
        timed("date,time", "20200120,1200", "20200103,630"),
        timed("date,time", "2020-01-20 00:00:00,120000", "2020-01-03 00:00:00,63000"),
        timed("date,hour,minute", "20/1/2020,12,00", "3/1/2020,6,30"),
        timed("time (UTC+1)", "2020-01-20 13:00", "2020-01-03 07:30"),
        timed("time [America/New_York]", "2020-01-20 07:00", "2020-01-03 01:30"),
        timed("time,utc_offset", "2020-01-19 24:00,-12", "2020-01-03 12:00,5.5"),
        timed("time [hours since 2020-01-03]", "420", "6.5"),
        CLEAN.replace("t_C\n", "t\n,UTC,degrees_north,degrees_east,degree_C\n"),
        CLEAN.replace("lon", "lon [°W]").replace("-1.5", "1.5").replace(",7,", ",-7,"),
        CLEAN.replace("03005", '="03005"'),
    ],
)
def test_every_spelling_gives_the_same_rows(read, content):
    reading = read(content)
    rows = reading.rows
    assert (list(rows.lat), list(rows.lon)) == ([60.125, 50.75], [-1.5, 7])
    np.testing.assert_allclose(rows.value, [270.65, 283.4])
    assert list(reading.rows.time.astype(str)) == ["2020-01-20T12:00:00", "2020-01-03T06:30:00"]
    assert (list(rows.station), list(rows.status)) == (["3005", "Köln"], ["used", "used"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('lat,lon,z\n1.5,2,"5,640"\n1,2,"12,345.5"', [5640, 12345.5]),
        ("lat;lon;z\n1,5;2;5.640\n1;2;12 345,5", [5640, 12345.5]),
        ("lat;lon;z\n1,125;2;5,640", [5.64]),
        ("lat  lon  z\n 1   2  5.640\n", [5.64]),
    ],
)
def test_the_positions_tell_decimals_from_thousands(read, content, expected):
    assert list(read(content, "z").rows.value) == expected


@pytest.mark.parametrize(
    ("row", "status", "reason"),
    [
        ("X,2020-01-20 12:00,1,2,NA", "missing", None),
        ("X,2020-01-20 12:00,1,2,-9999.0", "missing", None),
        ("X,2020-01-20 12:00,1,2,9.96921e36", "missing", None),
        ("X,2020-01-20 12:00,1,2,inf", "invalid", "t_C is 'inf'"),
        ("X,2020-01-20 12:00,1,2,1_0", "invalid", "t_C is '1_0'"),
        ("X,2020-01-20 12:00,1,2,3,5", "invalid", "6 cells"),
        ("X,2020-01-20 12:00,1,2", "invalid", "4 cells"),
        ("X,43850.5,1,2,3", "invalid", "time is '43850.5'"),
        ("X,200120,1,2,3", "invalid", "time is '200120'"),
        ("X,2020-10-25 02:30 Europe/Berlin,1,2,3", "invalid", "not a date and time"),
        ("X,12:00,1,2,3", "invalid", "time is '12:00'"),
        ("X,2020-01-20 12:00 CST,1,2,3", "invalid", "not a date and time"),
        ("X,2020-01-20 12:00,1,-999,3", "invalid", "not a longitude"),
    ],
)
def test_a_bad_row_is_kept_with_its_reason(read, row, status, reason):
    reading = read(f"{CLEAN}\n{row}\n")
    assert list(reading.rows.status) == ["used", "used", status]
    assert reading.rows.line[2] == 5
    assert reason is None or reason in reading.rows.fault[2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        (b"\x1f\x8b\x08\0", "as gzip .* cut short"),
        (b"\xd0\xcf\x11\xe0\0\0", "Save the sheet as CSV"),
        ("lat,lon,t\n120,30,1\n140,35,2\n10,50,3", "seem to be swapped. lat reaches 140"),
        ("time (CST),lat,lon,t\n2020-01-20 12:00,1,2,3", "12:00 CST', which is not"),
        ("x,y,t\n1,2,3", "no header that names a latitude"),
        ("lat,lon,t_C,t_F\n1,2,3,4", "'t_C', 't_F'. Rename"),
        ("lat;lon;t\n1;2;5,640", "decimals or thousands. Give --decimal comma"),
        (
            dated("02/01/2020 12:00", "03/01/2020 12:00"),
            "day or the month .* --date-order day-first",
        ),
        (CLEAN.replace("03005", '"03005'), "line 2: .* Close the quotation mark"),
        ("lat,lon,t\n1,2,3 C", "line 2, for one, t is '3 C'"),
    ],
)
def test_a_table_that_cannot_be_understood_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    content = "time;lat;lon;t\n02/01/2020 12:00;1;2;5,640"
    european = read(content, day_first=True, decimal="comma")
    american = read(content, day_first=False, decimal="point")
    assert (str(european.rows.time[0]), european.rows.value[0]) == ("2020-01-02T12:00:00", 5.64)
    assert (str(american.rows.time[0]), american.rows.value[0]) == ("2020-02-01T12:00:00", 5640)


def test_a_time_that_was_not_recognised_is_pointed_out(read):
    assert "If local_time holds" in read(CLEAN.replace("time", "local_time")).warnings[0]


def test_levels_are_read_in_hectopascals(read):
    levels = VerticalAxis(PRESSURE, [1000.0, 100])
    assert read("lat,lon,p_Pa,t\n1,2,85000,3", levels=levels).rows.level == [850]
    with pytest.raises(InputError, match="cannot be in hPa"):
        read("lat,lon,pressure,t\n1,2,85000,3", levels=levels)
    with pytest.raises(InputError, match="add a column pressure_hPa"):
        read(CLEAN, levels=levels)


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("Deg K", "℃", -263.15),
        ("M2/S2", "m", 1.019716),
        ("G/KG", "kg kg**-1", 0.01),
        ("m s⁻¹", "M/SEC", 10),
        ("mb", "Pa", 1000),
        ("kt", "ms", 5.144444),
        ("gpdm", "m", 100),
        ("m", "m**2 s**-2", 98.0665),
    ],
)
def test_the_units_of_the_trade(source, target, expected):
    assert convert(np.array([10.0]), source, target, of="x") == pytest.approx(expected)


def test_values_may_have_decimal_commas_where_the_positions_have_points(read):
    content = 'lat,lon,t\n1.5,2,"1022,75"\n1.5,3,"997,2"\n1.5,4,"12,5"'
    assert list(read(content).rows.value) == [1022.75, 997.2, 12.5]


def test_the_comma_before_a_quality_code_is_no_decimal_mark(read):
    content = 'lat,lon,t\n1.5,2,"+0168,1"\n1.5,3,"+0172,1"\n1.5,4,"12,5"\n1.5,5,7'
    rows = read(content).rows
    assert list(rows.status) == ["invalid"] * 3 + ["used"]
    assert "see --decimal" in rows.fault[0]
    assert read(content, decimal="comma").rows.value[2] == 12.5


def test_the_groups_of_the_integrated_surface_database(read):
    groups = [
        ("-0168,1", "270,1,N,0050,1"),
        ("+9999,9", "999,9,C,9999,1"),
        ("+0005,5", "999,9,9,9999,9"),
    ]
    lines = [
        f'"0{n}","2020-01-01T12:00:00","4{n}.5","5.5","{t}","{wind}"'
        for n, (t, wind) in enumerate(groups)
    ]
    content = "\n".join(['"STATION","DATE","LATITUDE","LONGITUDE","TMP","WND"', *lines])
    np.testing.assert_allclose(read(content, "TMP").rows.value, [256.35, np.nan, 273.65])
    np.testing.assert_allclose(read(content, WindNames(), "m/s").rows.value, [5, 0, np.nan])


@pytest.mark.parametrize(("other", "meant"), [("remark", ["TMP [degC]"]), ("t2m_K", [])])
def test_a_group_gives_way_to_a_column_of_the_users_own(tmp_path, other, meant):
    path = tmp_path / "isd.csv"
    path.write_text(f'STATION,DATE,LATITUDE,LONGITUDE,TMP,{other}\n1,2020-01-01,1,2,"+0168,1",290')
    assert list(read_table(path).meanings.values()) == meant


@pytest.mark.parametrize(
    ("header", "cells", "u"),
    [
        ("station,valid,drct,sped", "A,2020-01-01 12:00,270,11.5", 5.14096),
        ("station,valid,drct,sped,sknt", "A,2020-01-01 12:00,270,11.5,10", 5.144444),
        ("STN,DRCT,SPED", "A,270,5", 5),
        ("station,time,drct,sped", "A,2020-01-01 12:00,270,5", 5),
        ("station,valid(UTC),drct,sped", "A,2020-01-01 12:00,270,11.5", 5.14096),
        ("YYYYMMDD,HH,DD,FF", "20200101,12,270,5", 5),
        ("YYYY,MM,DD,hh,drct,speed", "2020,01,01,12,270,5", 5),
    ],
)
def test_the_wind_in_each_producers_own_names(read, header, cells, u):
    rows = read(f"lat,lon,{header}\n1,2,{cells}", WindNames(), "m/s").rows
    assert rows.value == pytest.approx([u])


def test_a_name_may_imply_its_units_and_the_day_is_no_direction(read):
    assert read("lat,lon,tmpf\n1,2,50", "tmpf").rows.value == pytest.approx([283.15])
    with pytest.raises(InputError, match="no columns of direction and speed"):
        read("lat,lon,YYYY,MM,DD,speed\n1,2,2020,1,20,5", WindNames())


@pytest.mark.parametrize(
    ("cell", "text"),
    [(np.float32("nan"), ""), (pd.NA, ""), (pd.NaT, ""), (None, ""), ("K\udcf6ln", r"K\udcf6ln")],
)
def test_a_column_of_texts_may_hold_any_missing_mark_or_undecoded_byte(cell, text):
    assert texts(pd.Series([" Köln", cell], dtype=object)).tolist() == ["Köln", text]
