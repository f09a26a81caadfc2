"""Binary formats and array libraries: each file is written by its own library, except ULog."""

import io
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rbfit.errors import InputError
from rbfit.telemetry import read

TIME = np.arange(5.0)
DATES = np.datetime64("2026-03-01T12:00:00", "ns") + (TIME * 1e9).astype("timedelta64[ns]")
DEGREES = np.arange(15.0).reshape(5, 3)
FILLED = np.where(TIME[:, None] == 2, -7.0, DEGREES)


def assert_read(data, filled=False, dated=False):
    kept = TIME != 2 if filled else slice(None)
    assert_allclose(data.time, TIME[kept])
    assert_allclose(np.degrees(data.rates), DEGREES[kept], atol=1e-5)
    assert data.source.dropped == ({"fill value": 1} if filled else {})
    assert data.source.epoch == ("2026-03-01T12:00:00" if dated else None)


def test_parquet(load):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    gyro = pa.field("gyro", pa.list_(pa.float32()), metadata={"units": "deg/s", "_FillValue": "-7"})
    schema = pa.schema([pa.field("time", pa.timestamp("ns", "Europe/Berlin")), gyro, pa.field("mode", pa.string())])
    pq.write_table(pa.table([DATES, FILLED.tolist(), ["safe"] * 5], schema=schema), file := io.BytesIO())
    assert_read(load(file.getvalue()), filled=True, dated=True)


def test_parquet_from_pandas(load):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    frame = pd.DataFrame(DEGREES, columns=["wx", "wy", "wz"], index=pd.DatetimeIndex(DATES))
    frame.attrs["units"] = dict.fromkeys(frame.columns, "deg/s")
    assert_read(load(frame.to_parquet()), dated=True)


@pytest.mark.parametrize("layout", ["flat", "groups", "packed"])
def test_hdf5(load, layout):
    h5py = pytest.importorskip("h5py")
    with h5py.File(raw := io.BytesIO(), "w") as file:
        file["housekeeping/volts"], file["version"] = np.ones(9), 3
        file["time"] = 1e3 * TIME
        file["time"].attrs["units"] = "ms" if layout == "flat" else np.bytes_("milliseconds since 2026-03-01 12:00:00")
        packed = {"gyro": (FILLED.T * 2).astype("i2")}
        own = {"flat": {"gyro": FILLED}, "packed": packed}.get(layout)
        for name, values in (own or {f"imu/gyro/{axis}": FILLED[:, k] for k, axis in enumerate("xyz")}).items():
            file[name] = values
            file[name].attrs.update({"units": "degree s-1", "_FillValue": values.min()})
            file[name].attrs.update({"scale_factor": 0.5} if layout == "packed" else {})
    assert_read(load(raw.getvalue()), filled=True, dated=layout != "flat")


def test_hdf5_with_a_group_for_each_pass(load):
    h5py = pytest.importorskip("h5py")
    with h5py.File(raw := io.BytesIO(), "w") as file:
        for name, rows in (("one", slice(2)), ("two", slice(2, 5))):
            file[f"{name}/t_s"], file[f"{name}/gyro_dps"] = TIME[rows], DEGREES[rows]
    assert_read(load(raw.getvalue(), sheet="all"))
    assert len(load(raw.getvalue(), sheet="two")) == 3


@pytest.mark.parametrize("kind", ["tt2000", "epoch"])
def test_cdf(tmp_path, kind):
    cdflib = pytest.importorskip("cdflib")
    from cdflib.cdfwrite import CDF

    def write(name, code, values, attributes):
        spec = {"Variable": name, "Data_Type": code, "Num_Elements": 1, "Rec_Vary": True}
        file.write_var(spec | {"Dim_Sizes": list(values.shape[1:])}, attributes, values)

    parts = [[2026, 3, 1, 12, 0, int(t), 0] + [0, 0] * (kind == "tt2000") for t in TIME]
    file = CDF(tmp_path / "synthetic.cdf")
    write("Epoch", 33 if kind == "tt2000" else 31, np.array(getattr(cdflib.cdfepoch, f"compute_{kind}")(parts)), {})
    about = {"UNITS": "deg/s", "FILLVAL": [-7.0, "CDF_FLOAT"], "DEPEND_0": "Epoch"}
    write("sc_omega", 44, FILLED.astype("f4"), about)
    file.close()
    assert_read(read(tmp_path / "synthetic.cdf"), filled=True, dated=True)


def ulog(topics):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    raw = b"ULog\x01\x12\x35\x01" + bytes(8)
    for name, (field, _) in topics.items():
        raw += message("F", f"{name}:uint64_t timestamp;{field};".encode())
    for number, (name, (_, rows)) in enumerate(topics.items()):
        raw += message("A", struct.pack("<BH", 0, number) + name.encode())
        for t, row in zip(TIME, rows, strict=True):
            raw += message("D", struct.pack("<HQ3f", number, int(t * 1e6), *row))
    return raw


def test_ulog(load):
    pytest.importorskip("pyulog")
    raw = ulog(
        {
            "vehicle_attitude": ("float rollspeed;float pitchspeed;float yawspeed", DEGREES),
            "sensor_combined": ("float[3] gyro_rad", np.radians(DEGREES)),
            "vehicle_magnetometer": ("float[3] magnetometer_ga", DEGREES),
        }
    )
    assert_read(load(raw))
    assert_allclose(load(raw, sheet="vehicle_attitude").rates, DEGREES)
    assert_allclose(load(raw, sensors=["magnetometer"]).magnetic_field, 1e-4 * DEGREES)


MARKS = {"parquet": b"PAR1\x15", "hdf5": b"\x89HDF\r\n\x1a\n", "cdf": b"\xcd\xf3\0\1", "ulog": b"ULog\x01\x12\x35"}


@pytest.mark.parametrize("extra", MARKS)
def test_a_missing_extra_is_named_and_damage_is_refused(load, monkeypatch, extra):
    with pytest.raises(InputError):
        load(MARKS[extra] + bytes(range(200)))
    for module in ("pyarrow", "h5py", "cdflib", "pyulog"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        load(MARKS[extra] + bytes(200))


@pytest.mark.parametrize("raw", [b"%PDF-1.4\n1 0 obj\n", b"\x93NUMPY\x01", np.random.default_rng(0).bytes(500)])
def test_any_other_binary_file_is_called_binary(load, raw):
    with pytest.raises(InputError, match="binary"):
        load(raw)


@pytest.mark.parametrize("kind", ["Table", "QTable", "dict", "ascii.ecsv", "hdf5", "parquet"])
def test_astropy(tmp_path, kind):
    tables, u = pytest.importorskip("astropy.table"), pytest.importorskip("astropy.units")
    columns = {"t": TIME * 1e3 * u.ms} | {f"w{a}": DEGREES[:, k] * 60 * u.deg / u.min for k, a in enumerate("xyz")}
    source = columns if kind == "dict" else getattr(tables, kind, tables.QTable)(columns)
    if kind.islower() and kind != "dict":
        options = {"path": "data", "serialize_meta": True} if kind == "hdf5" else {}
        source.write(source := tmp_path / "synthetic", format=kind, **options)
    assert_read(read(source))


def test_astropy_times_and_masks():
    tables, times = pytest.importorskip("astropy.table"), pytest.importorskip("astropy.time")
    gyro = tables.MaskedColumn(DEGREES, unit="deg/s", mask=FILLED < 0)
    for kind in (tables.Table, tables.QTable):
        data = read(kind({"time": times.Time(DATES, scale="tai"), "gyro": gyro}))
        assert_allclose(data.time, [0, 1, 3, 4], atol=1e-8)
        assert_allclose(np.degrees(data.rates), DEGREES[TIME != 2])


def test_xarray():
    xr = pytest.importorskip("xarray")
    coords = {"axis": list("zyx"), "time": DATES}
    array = xr.DataArray(FILLED.T[::-1], coords, ("axis", "time"), "gyro", {"units": "deg/s", "_FillValue": -7})
    assert_read(read(array), filled=True, dated=True)
    assert_read(read(array.to_dataset().assign(mass=3.0)), filled=True, dated=True)


def test_pint():
    units = pytest.importorskip("pint").UnitRegistry()
    assert_read(read({"time": TIME / 60 * units.minute, "gyro [rad/s]": DEGREES * units("degree/second")}))
