"""Compressed files, Zarr and workbooks; the formats that are only named; and the output folder."""

import bz2
import gzip
import lzma
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support.small_files import SETTINGS, TIME, background, compared, plane, run, table
from tests.support.wmo_files import chosen, grib, synop
from varqc import InputError
from varqc.io._table import read_table


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


PACKERS = {
    "gzip": lambda path, content: path.write_bytes(gzip.compress(content)),
    "bzip2": lambda path, content: path.write_bytes(bz2.compress(content)),
    "xz": lambda path, content: path.write_bytes(lzma.compress(content)),
    "zip": lambda path, content: zipped(
        path, {"a/data": content, "__MACOSX/._data": "", "README.txt": ""}
    ),
}


def assert_as_plain(given, rows):
    found, warnings = compared(given, rows, "mslp", time=TIME)
    np.testing.assert_allclose(found.value[:, 0], table().mslp_hPa)
    np.testing.assert_allclose(found.columns["background"][:, 0], plane(table().lat, table().lon))
    assert (list(found.station), set(found.source), warnings) == (list("ABCDE"), {str(rows)}, [])


@pytest.mark.parametrize("kind", PACKERS)
def test_compressed_files_read_as_what_they_hold(kind, tmp_path):
    def packed(name, content):
        PACKERS[kind](tmp_path / name, content)
        return tmp_path / name

    background().to_netcdf(tmp_path / "plain")
    rows = packed("rows", table().to_csv(index=False).encode())
    assert_as_plain(packed("netcdf", (tmp_path / "plain").read_bytes()), rows)
    assert chosen(packed("grib", grib("regular_ll_pl_grib2", np.add)), "t").values.max() == 90
    assert list(read_table(packed("bufr", synop(1, 45.0, 2.0))).cells.lat) == [45]
    with pytest.raises(InputError, match=f"^{tmp_path / 'words'} has no header"):
        read_table(packed("words", b"a,b\n1,2"))
    rows.write_bytes(rows.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"rows as .* cut short"):
        read_table(rows)


def test_an_archive_of_several_files_lists_them(tmp_path):
    zipped(tmp_path / "both", {"instant.nc": "", "accum.nc": ""})
    with pytest.raises(InputError, match=r"2 files of data: instant\.nc, accum\.nc"):
        chosen(tmp_path / "both", "t")


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The (data type|codec)")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(version, tmp_path):
    background().to_zarr(tmp_path / "grid", zarr_format=version)
    stations = xr.Dataset.from_dataframe(table().astype({"station": object, "time": "M8[s]"}))
    stations.to_zarr(tmp_path / "rows", zarr_format=version)
    assert_as_plain(tmp_path / "grid", tmp_path / "rows")
    assert_as_plain(shutil.make_archive(tmp_path / "z", "zip", tmp_path, "grid"), tmp_path / "rows")
    with pytest.raises(InputError, match="a folder, and not a Zarr store"):
        chosen(tmp_path, "mslp")


def test_a_workbook_with_notes_and_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet, rows = book.create_sheet("Reports"), table().assign(time=pd.Timestamp(TIME))
    for row in (["Pressure,\nby station"], [], list(rows), *rows.to_numpy().tolist()):
        sheet.append(row)
    book.save(tmp_path / "book")
    assert_as_plain(background(), tmp_path / "book")
    assert list(read_table(tmp_path / "book").lines) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"\xff\xffODA\x01\0\0\0", "is ODB.* pyodc"),
        (b" obs_sequence\nobs_type_definitions\n", "is a DART .* pyDARTdiags"),
        (b"\x0c\0\0\0obs_sequence\x0c\0\0\0", "is a DART"),
        (
            f"{39.78:20.5f}{-104.86:20.5f}{'72469':40}{'DENVER':40}FM-35 TEMP".encode(),
            "little_r.* ascii2nc",
        ),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_converter(start, message, tmp_path):
    (tmp_path / "file").write_bytes(start)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "file")


def test_a_check_leaves_no_analysis_beside_its_feedback_and_keeps_numbers_whole(tmp_path):
    def check(given):
        tables = [table()[:2].assign(wmo=10393, wigos=20000012345678901), table()[2:]]
        return varqc.check_dataset(given, tables, method="background", **SETTINGS).write(tmp_path)

    background().to_netcdf(tmp_path / "analysis.nc")
    check(background())
    assert (tmp_path / "analysis.nc").exists()  # it is not varqc's
    run().write(tmp_path, report=False)
    (tmp_path / "report.html").write_text("")
    with pytest.raises(InputError, match=r"analysis\.nc is an input"):
        check(tmp_path / "analysis.nc")
    assert sorted(check(background())) == sorted(tmp_path.iterdir())
    assert ",10393,20000012345678901," in (tmp_path / "feedback.csv").read_text()
