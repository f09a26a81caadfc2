"""Small files that would unfold past the limits. Each is refused before it does."""

import gzip
import io
import re
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from rbfit.errors import InputError
from rbfit.telemetry.formats import limits


@pytest.fixture
def refused(load):
    def refused(raw, says):
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=says):
                load(raw)
            assert tracemalloc.get_traced_memory()[1] < 50e6
        finally:
            tracemalloc.stop()

    return refused


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for name, content in members.items():
            book.writestr(name, content)
    return file.getvalue()


def ods(*sheets):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    tables = "".join(f'<table:table table:name="s{k}">{rows}</table:table>' for k, rows in enumerate(sheets))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    content = f"<office:document-content {spaces}>{body}</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def row(*cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'


def cell(value=None, times=1):
    kind = "" if value is None else f'office:value-type="float" office:value="{value}"'
    kind, text = ('office:value-type="string"', f"<text:p>{value}</text:p>") if isinstance(value, str) else (kind, "")
    return f'<table:table-cell table:number-columns-repeated="{times}" {kind}>{text}</table:table-cell>'


@pytest.mark.parametrize(
    ("sheets", "says"),
    [
        ([row(cell(1, 90), times=10**6)], "limit is 5,000,000"),
        ([row(cell(1, 2), times=10**6)] * 3, "limit is 5,000,000"),
        ([row(cell(1)) + row(cell(), times=10**6) + row(cell(None, 1000), cell(1))], "limit is 5,000,000"),
        ([row(cell("x" * 10_000), times=10**6)], "text is larger than the limit"),
        ([row(cell('<text:s text:c="2000000000"/>'))], "text is larger than the limit"),
    ],
)
def test_ods(refused, sheets, says):
    refused(ods(*sheets), says)


def test_the_empty_rest_of_a_sheet_does_not_count(load):
    rows = row(cell("t [s]"), cell("tilt [deg]"), cell(None, 16382)) + row(cell(1, 2)) + row(cell(2, 2))
    assert load(ods(rows + row(cell(None, 16384), times=1048573))).time.tolist() == [1, 2]


def test_xlsx_whatever_extent_it_declares(refused):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as saved:
        members = {name: re.sub(rb"<dimension.*?>", b"", saved.read(name)) for name in saved.namelist()}
    refused(zipped(members), "limit is 20,000,000")
    members["xl/sharedStrings.xml"] = f"<sst><si><t>{'x' * 10**6}</t></si></sst>"
    members["xl/worksheets/sheet1.xml"] = "<worksheet>" + '<row><c t="s"><v>0</v></c></row>' * 5000 + "</worksheet>"
    refused(zipped(members), "text is larger than the limit")


def test_xls_of_many_wide_sheets(refused):
    refused(b"\xd0\xcf\x11\xe0" + struct.pack("<HHIIHHH", 0x200, 14, 0, 65536, 0, 256, 0) * 2, "limit is 20,000,000")


def test_an_endless_line_but_not_a_loggers_padding(refused, load):
    text = b"time [s],nutation [deg]\n0,1\n1,2\n"
    refused(gzip.compress(text + b"2," + b"1" * 3_000_000), "line is longer than the limit of 1 MB")
    assert len(load(text + bytes(2_500_000))) == 2


def test_hdf5_groups_count_together(refused, load):
    h5py = pytest.importorskip("h5py")
    with h5py.File(raw := io.BytesIO(), "w") as file:
        for group in range(20):
            for name in ("time_s", "nutation_deg"):
                file.create_dataset(f"pass{group}/{name}", (5_000_000,), float, chunks=True)
        file["short/time_s"], file["short/nutation_deg"] = np.arange(5), np.arange(5)
    refused(raw.getvalue(), "file has at least 200,000,010 cells.*--sheet")
    assert len(load(raw.getvalue(), sheet="short")) == 5


def test_a_table_past_the_limit_is_named_beside_a_small_one(refused):
    h5py = pytest.importorskip("h5py")
    with h5py.File(raw := io.BytesIO(), "w") as file:
        file.create_dataset("nutation_deg", (10**9,), float, chunks=True)
        file["volts"] = np.arange(9)
    refused(raw.getvalue(), "limit is 10,000,000")


@pytest.mark.parametrize("kind", ["list", "dictionary", "delta"])
def test_parquet(refused, monkeypatch, kind):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr(limits, "FILE_BYTES", 10**6)
    column = [[0] * 3000] * 200 if kind == "list" else ["x" * 10_000] * 200
    options = {"use_dictionary": False, "column_encoding": {"extra": "DELTA_BYTE_ARRAY"}} if kind == "delta" else {}
    pq.write_table(pa.table({"time_s": range(200), "extra": column}), file := io.BytesIO(), **options)
    refused(file.getvalue(), "limit is 2,000" if kind == "list" else "limit of 1 MB")


def test_matlab(refused, monkeypatch):
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 10**6)
    monkeypatch.setattr(limits, "MATLAB_ARRAYS", 100)
    for content, says in ((np.zeros(10**6), "limit of 1 MB"), (np.zeros(200, object), "limit is 100")):
        savemat(file := io.BytesIO(), {"M": content}, do_compression=True)
        refused(file.getvalue(), says)
