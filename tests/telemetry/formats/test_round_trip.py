"""Seeded properties: a random table survives being saved in a random style, and damage never crashes the reader."""

import csv
import datetime as dt
import gzip
import io
import json
import random
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rbfit.errors import InputError
from rbfit.telemetry import describe, read, to_csv

ANGLES = {"deg": np.pi / 180, "°": np.pi / 180, "rad": 1.0, "mrad": 1e-3}
RATES = {"deg/s": np.pi / 180, "rad/s": 1.0, "rpm": np.pi / 30, "deg/h": np.pi / 180 / 3600}
TIMES = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}


def saved_table(seed):
    """The bytes of a file, with the times and the channel that it holds."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    count = pick.choice([2, 3, 10, 60])
    time = np.cumsum(rng.integers(1, 10**6, count)) / 1000
    if pick.random() < 0.5:
        name, values, units = "nutation", rng.uniform(0, 1.5, (count, 1)), ANGLES
        names = [pick.choice(["nutation", "coning angle", "nu"])]
    else:
        name, values, units = "rates", rng.normal(0, 3, (count, 3)), RATES
        stem = pick.choice(["w", "gyro ", "omega_"])
        names = [stem + axis for axis in "xyz"]
        values[rng.integers(count), rng.integers(3)] = np.nan
    separator = pick.choice([",", ";", "\t", "|", "  "])
    mark, style = pick.choice(".," if separator != "," else "."), pick.choice([".12g", ".11e", ".14f"])
    missing = pick.choice(["NaN", "n/a"] + [""] * (separator != "  "))

    def cells(numbers):
        return [missing if np.isnan(x) else format(x, style).replace(".", mark) for x in numbers]

    unit, time_unit = pick.choice(list(units)), pick.choice([*TIMES, "UTC"])
    columns = [(n, unit, cells(column / units[unit])) for n, column in zip(names, values.T, strict=True)]
    if time_unit == "UTC":
        time -= time[0]
        start = dt.datetime(2026, 12, 31, 23, tzinfo=dt.UTC).astimezone(dt.timezone(dt.timedelta(hours=seed % 9)))
        columns.append(("time", time_unit, [(start + dt.timedelta(seconds=t)).isoformat() for t in time]))
    else:
        columns.append(("time", time_unit, cells(time / TIMES[time_unit])))
    columns += pick.sample([("mode", "-", ["safe"] * count), ("battery", "V", cells(rng.random(count)))], seed % 3)
    pick.shuffle(columns)

    form, case = pick.choice(["{} [{}]", "{}({})", None]), pick.choice([str, str.upper, str.title])
    head = [[case(form.format(n, u) if form else n) for n, u, _ in columns]] + [[u for _, u, _ in columns]] * (not form)
    rows = [list(row) for row in zip(*(column for *_, column in columns), strict=True)]
    rows += pick.sample(rows, seed % 2)
    pick.shuffle(rows)
    if separator == "  ":
        lines = [separator.join(row) for row in head + rows]
    else:
        file, quoting = io.StringIO(), pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(head + rows)
        lines = file.getvalue().splitlines()
    lines[0] = pick.choice(["", "", "# "]) + lines[0]
    lines.insert(pick.randint(len(head), len(lines)), pick.choice(["", "# pass 2, 14:00"]))
    lines = pick.choice([[], ["Synthetic run 12", ""], ["# Synthetic; 3 axes, 100 Hz"]]) + lines
    end = pick.choice(["\n", "\r\n", "\r"])
    raw = (end.join(lines) + end).encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return raw, time, name, values[:, 0] if name == "nutation" else values


@pytest.mark.parametrize("seeds", np.arange(400).reshape(8, -1).tolist())
def test_table_to_file_to_table(load, seeds):
    for seed in seeds:
        raw, time, name, values = saved_table(seed)
        data = load(raw)
        assert list(data.channels) == [name], seed
        assert_allclose(data.time, time, rtol=1e-10, atol=1e-9, err_msg=f"seed {seed}")
        assert_allclose(data[name], values, rtol=1e-10, atol=1e-13, err_msg=f"seed {seed}")


def test_damage_is_read_or_refused(load):
    for seed in range(400):
        pick, raw = random.Random(seed), bytearray(saved_table(seed)[0])
        for _ in range(pick.randint(1, 4)):
            at = pick.randrange(len(raw) + 1)
            raw[at : at + pick.choice([0, 1, 5, 10**4])] = bytes(pick.choices(b'09,;.:"\n\t #-e[]\xff', k=seed % 3))
        try:
            json.dumps(describe(load(bytes(raw))), allow_nan=False)
        except InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("seed", range(10))
def test_to_csv_reads_back_exactly(load, seed):
    rng = np.random.default_rng(seed)
    shapes = dict.fromkeys(["nutation", "tilt", "spin_rate", "precession_rate"], (20,))
    shapes |= dict.fromkeys(["rates", "position", "velocity", "torque", "wheel_momentum"], (20, 3))
    channels = {name: rng.random(shape) for name, shape in shapes.items() if name == "rates" or rng.random() < 0.7}
    channels["rates"][3, 1] = np.nan
    attitude = rng.normal(size=(20, 4))
    attitude /= np.linalg.norm(attitude, axis=1, keepdims=True)
    extra = {"energy": rng.random(20), "sphere_rates": rng.random((20, 3)), "theta": rng.random(20)}
    time = np.sort(rng.uniform(0, 1e6, 20))
    units = {"energy": "J", "sphere_rates": "rad/s", "theta": "rad"}
    data = load(to_csv(time, channels | extra | {"quaternion": attitude}, units))
    assert data.channels.keys() == {*channels, "quaternion"}
    assert_array_equal(data.time, time)
    assert_allclose(data.quaternion, attitude, rtol=1e-15)
    for name, values in channels.items():
        assert_array_equal(data[name], values)


def exported(seed, folder):
    """A gyro's record as some logger might export it: what to pass to `read`, and the true times and rates."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    count, size = pick.choice([40, 90]), pick.choice([1, 0.061])
    millis = 100 * np.arange(count) + np.append(0, rng.integers(0, 20, count - 1))
    numbers = np.round(rng.normal(0, 100, (count, 3)), 3 if size == 1 else 0)
    rates, signs = np.radians(numbers * size), [1, pick.choice([1, -1]), 1]
    stem, unit = pick.choice(["w{}", "Gy{}", "gyro_{}", "angular_velocity.{}"]), " [deg/s]" * (size == 1)
    names = [stem.format(axis.upper() if stem[0] == "G" else axis) for axis in "xyz"]
    options = {} if size == 1 else {"units": {"rates": "0.061deg/s"}}
    if -1 in signs:
        options["columns"] = {"rates": "{},-{},{}".format(*names)}

    numbers, kept = numbers * signs, np.ones(count, bool)
    if fill := pick.choice([0, -9999, -1e31]):
        kept[rng.choice(np.arange(1, count), 3)] = False
        numbers[~kept] = fill
    hold = pick.choice([1, 1, 3])
    stamps = (millis[:, None] + 20 * np.arange(hold)).ravel()
    unix = 1_770_000_000 + stamps // 1000
    clock = pick.choice(
        [
            {"time [ms]": stamps},
            {"secs": unix, "nsecs": stamps % 1000 * 10**6},
            {"timestamp": unix, "elapsed [s]": stamps / 1000},
            {"date": np.datetime64("2026-03-01T12:00:00") + stamps.astype("timedelta64[ms]")},
        ]
    )
    axes = [{names[k] + unit: np.repeat(numbers[:, k], hold)} for k in pick.sample(range(3), 3)]
    extra = pick.choice([{}, {"acc_x [g]": rng.random(len(stamps))}, {"mode": ["safe"] * len(stamps)}])
    separator, described = pick.choice([",", ";", "\t", "  "]), pick.random() < 0.3

    def text(columns):
        lines = [f"# Column {n}: {name}" for n, name in enumerate(columns, 1)] if described else []
        lines = lines or [pick.choice(["", "# "]) + separator.join(columns)]
        lines += [separator.join(map(str, row)) for row in zip(*columns.values(), strict=True)]
        return "\n".join(["# Synthetic", *lines, ""]).encode()

    packing = pick.choice(["plain", "gzip", "zip", "files", "members"])
    whole = [clock | axes[0] | extra | axes[1] | axes[2]]
    texts = [text(columns) for columns in ([clock | axis for axis in axes] if packing[-1] == "s" else whole)]
    if packing in ("zip", "members"):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for number, one in enumerate(texts):
                archive.writestr(f"run/part{number}.csv", one)
        texts, options["sheet"] = [packed.getvalue()], "all"
    for number, one in enumerate(texts):
        (folder / f"synthetic_{seed}_{number}").write_bytes(gzip.compress(one) if packing == "gzip" else one)
    return folder / f"synthetic_{seed}_*", options | {"merge": len(texts) > 1}, millis[kept] / 1000, rates[kept]


@pytest.mark.parametrize("seeds", np.arange(240).reshape(4, -1).tolist())
def test_record_to_export_to_record(tmp_path, seeds):
    for seed in seeds:
        pattern, options, time, rates = exported(seed, tmp_path)
        data = read(pattern, **options)
        assert_allclose(data.time, time, atol=1e-9, err_msg=f"seed {seed}")
        assert_allclose(data.rates, rates, rtol=1e-12, err_msg=f"seed {seed}")


def test_a_damaged_export_is_read_or_refused(tmp_path):
    for seed in range(200):
        pattern, options, *_ = exported(seed, tmp_path)
        pick, path = random.Random(seed), min(tmp_path.glob(pattern.name))
        raw = bytearray(path.read_bytes())
        for _ in range(pick.randint(1, 3)):
            at = pick.randrange(min(len(raw), pick.choice([150, 10**4])) + 1)
            raw[at : at + pick.choice([0, 1, 5, 10**4])] = bytes(pick.choices(b'09,;.:"\n\t #-e[]\xff', k=seed % 3))
        path.write_bytes(raw)
        try:
            json.dumps(describe(read(pattern, **options)), allow_nan=False)
        except InputError as error:
            assert "\n" not in str(error)
