"""Science formats by their own rules: labels, masks and packing. Each file is written by its format's library."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from rbfit.errors import InputError
from rbfit.telemetry import read

TIME = np.arange(12.0)
ANGLES = 5 + 0.25 * TIME
GAP = np.where(TIME == 2, np.nan, ANGLES)
RATES = np.column_stack([ANGLES, -ANGLES, 3 * ANGLES])
QUATERNIONS = np.column_stack([np.outer(np.sin(TIME / 20), [0.6, 0, 0.8]), np.cos(TIME / 20)])
LABELS = [
    ("gyro", "z y x", [2, 1, 0]),
    ("gyro", "yaw roll pitch", [2, 0, 1]),
    ("sc_omega", "Wz_body Wy Wx", [2, 1, 0]),
    ("gyro", "r q p", [2, 1, 0]),
    ("quaternion", "w x y z", [3, 0, 1, 2]),
    ("quaternion", "q0 q1 q2 q3", [3, 0, 1, 2]),
    ("attitude_quat", "QC Q1 Q2 Q3", [3, 0, 1, 2]),
    ("quaternion", "real i j k", [3, 0, 1, 2]),
    ("quaternion", "q4 q3 q2 q1", [3, 2, 1, 0]),
]


def vectors(order):
    return (RATES if len(order) == 3 else QUATERNIONS)[:, order], {"units": "deg/s" if len(order) == 3 else "1"}


def assert_vectors(data):
    assert_allclose(data.time, TIME)
    if "rates" in data:
        assert_allclose(np.degrees(data.rates), RATES)
    else:
        assert_allclose(data.quaternion, QUATERNIONS)


def hdf5(**datasets):
    h5py = pytest.importorskip("h5py")
    with h5py.File(raw := io.BytesIO(), "w") as file:
        for name, (values, attributes) in datasets.items():
            file[name] = values
            file[name].attrs.update(attributes)
    return raw.getvalue()


@pytest.fixture
def cdf(tmp_path):
    cdflib = pytest.importorskip("cdflib")
    from cdflib.cdfwrite import CDF

    def cdf(epoch=None, code=33, **variables):
        if epoch is None:
            epoch = cdflib.cdfepoch.compute_tt2000([[2026, 3, 1, 0, 0, int(t), 0, 0, 0] for t in TIME]), {}
        file = CDF(tmp_path / "synthetic.cdf", delete=True)
        for name, (values, attributes) in ({"Epoch": epoch} | variables).items():
            spec = {"Variable": name, "Data_Type": code if name == "Epoch" else 45, "Num_Elements": 1}
            spec |= {"Rec_Vary": True, "Dim_Sizes": list(np.shape(values)[1:])}
            if isinstance(values, list):
                spec |= {"Data_Type": 51, "Num_Elements": 12, "Rec_Vary": False, "Dim_Sizes": [len(values)]}
                values = [text.ljust(12) for text in values]
            file.write_var(spec, attributes, values)
        file.close()
        return read(tmp_path / "synthetic.cdf")

    return cdf


@pytest.mark.parametrize(("name", "labels", "order"), LABELS)
@pytest.mark.parametrize("kind", ["h5netcdf", "scipy", "memory"])
def test_netcdf_labels(tmp_path, name, labels, order, kind):
    xr = pytest.importorskip("xarray")
    values, attributes = vectors(order)
    coordinate = {"part" if name == "gyro" else "part_name": ("part", labels.split())}
    dataset = xr.Dataset({name: (("part", "time"), values.T, attributes)}, coordinate)
    source = dataset.assign_coords(time=("time", TIME, {"units": "s"}))
    if kind != "memory":
        pytest.importorskip(kind)
        source.to_netcdf(source := tmp_path / "synthetic.nc", engine=kind)
    assert_vectors(read(source))


@pytest.mark.parametrize(("name", "labels", "order"), LABELS)
@pytest.mark.parametrize("pointer", ["LABL_PTR_1", "DEPEND_1"])
def test_cdf_labels(cdf, name, labels, order, pointer):
    values, attributes = vectors(order)
    assert_vectors(cdf(**{name: (values, attributes | {pointer: "names"}), "names": (labels.split(), {})}))


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("q_wxyz", {}),
        ("q", {"labels": ["w", "x", "y", "z"]}),
        ("q", {"columns": "qw, qx, qy, qz"}),
        ("q", {"labels": ["q1 (scalar)", "q2 (x)", "q3 (y)", "q4 (z)"]}),
        ("q", {"labels": ["q1", "q2", "q3", "q4"], "comment": "Scalar first."}),
        ("q", {"labels": ["q[0]", "q[1]", "q[2]", "q[3]"]}),
        ("q", {"long_name": "Attitude (scalar first)"}),
        ("q", {"description": "Body to inertial, stored as (w, x, y, z)"}),
    ],
)
def test_an_order_that_attributes_describe(load, name, attributes):
    assert_vectors(load(hdf5(t_s=(TIME, {}), **{name: (QUATERNIONS[:, [3, 0, 1, 2]], attributes)})))


def test_labels_may_carry_the_units(load):
    labels = {"labels": ["Wz (deg/s)", "Wy [deg/s]", "Wx (rad/s)"]}
    assert_vectors(load(hdf5(t_s=(TIME, {}), omega=(RATES[:, ::-1] * [1, 1, np.pi / 180], labels))))


def test_unlabelled_quaternions_get_a_note_and_unknown_labels_are_not_guessed(load):
    assert "taken as the scalar" in load(hdf5(t_s=(TIME, {}), q=(QUATERNIONS, {}))).source.notes[0]
    with pytest.raises(InputError, match="'gyro_dps north'.*--column"):
        load(hdf5(t_s=(TIME, {}), gyro_dps=(RATES, {"labels": ["north", "east", "down"]})))


def test_cdf_units_and_limits_of_each_component(cdf):
    values = RATES * [1, 1, 1 / 6]
    values[2, 0] = 9.0
    about = {
        "UNIT_PTR": "each",
        "VALIDMIN": [[0.0, -8.0, 0.0], "CDF_DOUBLE"],
        "VALIDMAX": [[8.0, 0.0, 9.5], "CDF_DOUBLE"],
    }
    data = cdf(gyro=(values, about), each=(["deg/s", "deg/s", "rpm"], {}))
    assert_allclose(np.degrees(data.rates), np.column_stack([GAP, RATES[:, 1:]]))


def test_cdf_records_that_were_never_written(tmp_path):
    file = pytest.importorskip("cdflib.cdfwrite").CDF(tmp_path / "synthetic.cdf")
    spec = {"Data_Type": 45, "Num_Elements": 1, "Rec_Vary": True}
    file.write_var(spec | {"Variable": "time_s", "Dim_Sizes": []}, {}, TIME)
    sparse = {"Variable": "gyro_dps", "Dim_Sizes": [3], "Sparse": "pad_sparse", "Pad": np.array([-7.0])}
    file.write_var(spec | sparse, {}, [[0, 1, 11], RATES[[0, 1, 11]]])
    file.close()
    assert_allclose(np.degrees(read(tmp_path / "synthetic.cdf").rates), RATES[[0, 1, 11]])


def test_a_netcdf_variable_that_ends_before_its_dimension(load):
    with pytest.importorskip("h5py").File(raw := io.BytesIO(), "w") as file:
        file.create_dataset("time_s", data=TIME, maxshape=(None,)).make_scale()
        file.create_dataset("gyro_dps", data=RATES[:7], maxshape=(None, 3), fillvalue=-7.0)
        file["gyro_dps"].dims[0].attach_scale(file["time_s"])
    assert_allclose(np.degrees(load(raw.getvalue()).rates), RATES[:7])


def test_cdf_epochs(cdf):
    epochs = pytest.importorskip("cdflib").cdfepoch
    start = int(epochs.compute_tt2000([2016, 12, 31, 23, 59, 58, 0, 0, 0]))
    counts = np.where(TIME == 4, -(2**63), start + 10**9 * TIME.astype(int))
    outlived = {"VALIDMIN": [0, "CDF_TIME_TT2000"], "VALIDMAX": [10**17, "CDF_TIME_TT2000"]}
    data = cdf((counts, outlived), nutation_deg=(ANGLES, {}))
    assert data.time.tolist() == np.delete(TIME, 4).tolist()
    assert data.span == "2016-12-31T23:59:58 to 2017-01-01T00:00:08"


COUNTS = (28000 + 1000 * TIME).astype("u2")
PACKED = np.where(TIME == 2, 3000, 100 * ANGLES).astype("i2")


@pytest.mark.parametrize(
    ("values", "attributes", "degrees"),
    [
        (np.nan_to_num(GAP, nan=60), {"valid_range": [0.0, 50.0]}, GAP),
        (np.nan_to_num(GAP, nan=-1), {"valid_min": 0}, GAP),
        (np.nan_to_num(GAP, nan=60), {"ValidMax": 7.75}, GAP),
        (ANGLES, {"VALIDMIN": 0.0, "VALIDMAX": 0.0}, ANGLES),
        (np.full(12, 7.7, "f4"), {"valid_min": 7.7, "valid_max": 8}, np.full(12, 7.7)),
        (PACKED, {"scale_factor": 0.01, "valid_range": np.array([500, 775], "i2")}, GAP),
        (PACKED, {"scale_factor": 0.01, "valid_range": [0.0, 10.0]}, GAP),
        (PACKED, {"scale_factor": 0.01, "valid_range": [0.0, 1000.0]}, GAP),
        (PACKED - 1000, {"scale_factor": 0.01, "add_offset": 10.0, "missing_value": [1999, 2000]}, GAP),
        (-PACKED, {"scale_factor": -0.01, "valid_min": np.int16(-775)}, GAP),
        (COUNTS.view("i2"), {"scale_factor": 1e-3, "_Unsigned": "true"}, COUNTS / 1e3),
        (
            COUNTS.view("i2"),
            {"scale_factor": 1e-3, "_Unsigned": "true", "_FillValue": np.int16(-26536)},
            COUNTS[:-1] / 1e3,
        ),
        (
            COUNTS.view("i2"),
            {"scale_factor": 1e-3, "_Unsigned": "true", "valid_max": np.int16(-27536)},
            COUNTS[:-1] / 1e3,
        ),
    ],
)
def test_masks_and_packing(load, values, attributes, degrees):
    attributes, degrees = attributes | {"units": "deg"}, degrees[~np.isnan(degrees)]
    data = load(hdf5(t_s=(TIME, {}), nutation=(values, attributes)))
    assert_allclose(np.degrees(data.nutation), degrees, rtol=1e-6)
    assert data.source.dropped.get("fill value", 0) == 12 - len(degrees)
    if np.ndim(attributes.get("missing_value")) == 0:  # xarray unpacks, but leaves the limits as they are
        xr = pytest.importorskip("xarray")
        decoded = xr.decode_cf(xr.Dataset({"nutation": ("t_s", values, attributes)}, {"t_s": TIME}))
        assert_allclose(np.degrees(read(decoded).nutation), degrees, rtol=1e-6)


def test_a_range_that_rules_out_everything_is_named(load):
    with pytest.raises(InputError, match="valid range"):
        load(hdf5(t_s=(TIME, {}), nutation_deg=(ANGLES, {"valid_max": 1.0})))


RECORDS = np.rec.fromarrays([TIME, np.nan_to_num(GAP, nan=-7)], names="time,nutation")


@pytest.mark.parametrize(
    "attributes",
    [
        {"missing_value": -7.0, "units": ["s", "deg"]},
        {"_FillValue": np.array((-1, -7), RECORDS.dtype), "units": "s, deg"},
        {"valid_range": [1.0, 9.0], "time_units": "s", "units": "deg"},
    ],
)
def test_attributes_of_a_dataset_of_records(load, attributes):
    data = load(hdf5(data=(RECORDS, attributes)))
    assert_allclose([data.time, np.degrees(data.nutation)], np.delete([TIME, ANGLES], 2, axis=1))


def parquet(table, **options):
    pytest.importorskip("pyarrow.parquet").write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


def test_parquet_nulls_in_dictionaries(load):
    pa = pytest.importorskip("pyarrow")
    names = pa.array(["wx", "wy", "wz", "wx", None, "wz"]).dictionary_encode()
    table = pa.table({"time_s": [0, 0, 0, 1, 1, 1], "parameter": names, "value": [1.0, 2, 3, 4, 5, 6]})
    data = load(parquet(table, row_group_size=4), units={"rates": "rad/s"})
    assert_allclose(data.rates, [[1, 2, 3], [4, np.nan, 6]])
    angles = pa.array(["5", None, "7"]).dictionary_encode()
    assert load(parquet(pa.table({"time_s": [0, 1, 2], "nutation_deg": angles}))).time.tolist() == [0, 2]


def test_parquet_columns_of_other_kinds_are_passed_over(load):
    pa = pytest.importorskip("pyarrow")
    tags = pa.array([[("a", 1)]] * 12, pa.map_(pa.string(), pa.int8()))
    others = {"tags": tags, "none": pa.array([[]] * 12, pa.list_(pa.int8())), "void": [[]] * 12, "null": [None] * 12}
    others |= {"words": [["a"]] * 12, "ragged": [[1] * k for k in range(12)], "deep": [[[1]]] * 12}
    others["range"] = pa.array(pytest.importorskip("pandas").interval_range(0, 12).array)
    others |= {
        "box": pa.StructArray.from_arrays([tags, pa.array(["a"] * 12)], ["tags", "mode"]),
        "blob": [b"\xff"] * 12,
    }
    gyro = [[] if t == 2 else None if t == 3 else [1.0] if t == 4 else row for t, row in enumerate(RATES.tolist())]
    data = load(parquet(pa.table({"time_s": TIME, "gyro_dps": gyro} | others)))
    assert_allclose(np.degrees(data.rates), np.delete(RATES, [2, 3, 4], axis=0))
    assert data.source.dropped == {"no value": 3}


def test_parquet_with_a_range_index(load):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"nutation_deg": ANGLES}, pd.RangeIndex(5, 125, 10, name="time_min"))
    assert_allclose(load(frame.to_parquet()).time, 300 + 600 * TIME)


def matlab(content, **options):
    savemat(file := io.BytesIO(), content, **options)
    return file.getvalue()


DATE_VECTORS = np.column_stack([np.tile([2026, 3, 1, 12, 0], (12, 1)), TIME])
SAMPLES = np.rec.fromarrays([TIME, *RATES.T], names="t_s,wx_dps,wy_dps,wz_dps")
NUMBERED = {"columns": {"time": 1, "rates": "2,3,4"}, "units": {"time": "s", "rates": "deg/s"}}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"time_s": TIME, "gyro_dps": RATES, "omega0": [1.0, 2, 3], "spin_rpm": 5, "note": "synthetic"}, {}),
        ({"time_s": TIME[:, None], "gyro_dps": RATES.T[:, None]}, {}),
        ({"log": {"t_s": TIME, "imu": {"gyro_dps": RATES}, "J": np.eye(3)}}, {}),
        ({"log": SAMPLES}, {}),
        ({"t_s": TIME, "y": RATES}, {"columns": {"rates": "y"}, "units": {"rates": "deg/s"}}),
        ({"time": DATE_VECTORS, "gyro_dps": RATES}, {}),
        ({"time": np.array([f"2026-03-01 12:00:{t:02.0f}" for t in TIME], object), "gyro_dps": RATES}, {}),
        ({"M": np.column_stack([TIME, RATES])}, NUMBERED),
        ({"M": np.column_stack([TIME, RATES, RATES]).T, "fs": 1.0}, NUMBERED),
        (
            {"Meas": np.column_stack([DATE_VECTORS, RATES])},
            {"columns": {"rates": "7,8,9"}, "units": {"rates": "deg/s"}},
        ),
    ],
)
def test_matlab(load, content, options):
    for packed in (False, True):
        assert_vectors(load(matlab(content, do_compression=packed), **options))


def test_matlab_7_3_stores_its_matrices_transposed(load):
    numbers = {"MATLAB_class": np.bytes_("double")}
    text = np.full((12, 1), 65, "u2"), {"MATLAB_class": np.bytes_("char")}
    raw = hdf5(time_s=(TIME[None], numbers), gyro_dps=(RATES.T, numbers), spin_rpm=text)
    assert_vectors(load(b"MATLAB 7.3".ljust(512) + raw))
    raw = hdf5(**{"log": ([[7, 2, 1]], {"MATLAB_class": np.bytes_("table")}), "#subsystem#/MCOS": ([1], {})})
    with pytest.raises(InputError, match="only MATLAB.*writetable"):
        load(b"MATLAB 7.3".ljust(512) + raw)


def test_a_bare_or_damaged_matrix_is_refused_with_the_remedy(load):
    with pytest.raises(InputError, match="4 columns and no header.*--column time=1"):
        load(raw := matlab({"gyro": np.column_stack([TIME, RATES])}))
    for damaged in (raw[:200], raw[:176] + b"\x63" + raw[177:]):  # cut short; numbers of an unknown type
        with pytest.raises(InputError, match="MATLAB file, but it cannot be read"):
            load(damaged)
