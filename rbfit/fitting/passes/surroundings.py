"""What a record's temperature, magnetometer and orbit add to a fit of its passes."""

from collections.abc import Callable, Sequence

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.passes.attitude import follows_gyro, sighted
from rbfit.fitting.passes.loads import Context, Loads, Strides, bending, responses
from rbfit.fitting.passes.segments import AXES, BODY, LOADS, SHAPE, Segments, moments_of
from rbfit.guides.drift.rates.passes import typical_spin, unbroken_runs
from rbfit.models.attachment import Attachment
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.base import SlowModel
from rbfit.models.parameters import Free
from rbfit.models.sensors.gyro import REFERENCE_TEMPERATURE
from rbfit.numerics import rotations
from rbfit.telemetry import Telemetry

FIELDS = ("field_reference", "field_rate")
_ORBIT = 5000.0  # s: a body that spins freely for longer in the Earth's field is in orbit
_MOST_BIAS = 0.05  # of the spin, over the range of the temperature
_KNOTS, _NODES = 32, 256  # of the mean field, and the times that go into each


def in_its_surroundings(model: SlowModel, records: Sequence[Telemetry], rises: Callable[[], bool]) -> SlowModel:
    """With the terms that these records can show. `rises`: the momentum does, which no eddy current can cause."""
    ranges = [
        np.ptp(np.ma.masked_invalid(one["temperature"]).compressed()) if _has(one, "temperature") else 0.0
        for one in records
    ]
    if model.bias_thermal is not None and not all(_has(one, "temperature") for one in records):
        raise InputError("bias_thermal needs the gyro's temperature. Name its column with --column temperature=HEADER.")
    if model.bias_thermal is None and all(ranges):
        model = model.filled(
            {"bias_thermal": Free(prior=(np.zeros(3), _MOST_BIAS * typical_spin(records[0].rates) / max(ranges)))}
        )
    if not isinstance(model, AveragedBody):
        return model
    has_orbit = all(one.orbit is not None for one in records)
    has_field = all(_has(one, "magnetic_field") and (has_orbit or one.unit_of("magnetic_field")) for one in records)
    is_aloft = has_orbit or (has_field and all(np.ptp(one.time) > _ORBIT for one in records))
    if not is_aloft and not model.components():
        return model
    from rbfit.models.drift.averaging import carrying  # it loads every body
    from rbfit.models.torques.orbital import Air, Dipole, EddyCurrents, OrbitGravity, UnknownGravity

    parts, torques = getattr(model, "parts", ()), list(getattr(model, "torques", ()))
    is_sighted = has_field and all(
        follows_gyro(one.time, one.rates, unbroken_runs(one.time, one.rates), one.magnetic_field) for one in records
    )
    is_braked = any(torque.brakes for torque in torques)
    unasked = [Dipole] * (is_aloft and is_sighted) + [OrbitGravity, Air] * (has_orbit and is_sighted)
    unasked += [EddyCurrents] * (has_orbit and not (is_braked or model.drag is not None or rises()))
    torques += [kind() for kind in unasked if not any(isinstance(torque, kind) for torque in torques)]
    if is_aloft and is_sighted and not has_orbit:
        torques.append(UnknownGravity(gradient=Free(prior=(np.zeros(5), 1.0))))
    for one in (*parts, *torques):
        _refuse_unknown_context(one, records[0], has_field, is_sighted)
    by_eddies = is_aloft and not any(torque.brakes for torque in torques) and not rises()
    return carrying(model, parts, torques, solved=True).filled({"about_momentum": True, "drag_is_eddy": by_eddies})


def _has(record: Telemetry, channel: str) -> bool:
    return channel in record and bool(np.isfinite(record[channel]).any())


def _refuse_unknown_context(one: Attachment, record: Telemetry, has_field: bool, is_sighted: bool) -> None:
    if not one.needs_attitude:
        return
    is_magnetic, lead = (
        bool(one.reads) and set(one.reads) <= {*FIELDS, *record.channels},
        f"on passes, {one.label} needs",
    )
    if getattr(one, "secular", True):
        if not is_magnetic:
            raise InputError(
                f"{lead} the attitude between the passes, of which only its mean towards the field is known. If it "
                "changes neither the momentum nor the energy on average, declare secular = False."
            )
        if record.orbit is None and not has_field:
            raise InputError(
                f"{lead} the field. Give the orbit (--orbit FILE), or a magnetometer's columns with their unit."
            )
    elif one.has_state or not (is_magnetic or record.orbit is not None):
        raise InputError(f"{lead} the orbit as a file (--orbit FILE), and a magnetometer for the attitude.")
    elif not is_sighted:
        reason = (
            "this one does not turn as the gyro says. Check its axes (--column)"
            if has_field
            else "the record has none with a unit. Name its columns (--column magnetic_field=X,Y,Z)"
        )
        raise InputError(f"{lead} a magnetometer beside the gyro, and {reason}, or leave the torque out.")


def first_loads(model: SlowModel, segments: Segments) -> Loads:
    """Before any motion is fitted, the torques bend nothing, and the momentum may point anywhere."""
    scatters = [0.0] * 3 * (model.bias_thermal is not None)
    for one in bending(model):
        used = [name for name, value in one.values().items() if value is not None or name in one.needs(())]
        scatters += [float(one.name == "unknown-gravity")] * sum(one.parameters()[name].size for name in used)
    scatters += [0.0] * bool(bending(model))
    basis = np.zeros((len(scatters), *segments.rates.shape))
    if model.bias_thermal is not None:
        warmth = np.concatenate([_at_samples(one, "temperature") for one in segments.records]) - REFERENCE_TEMPERATURE
        basis[:3] = np.eye(3)[..., None] * warmth
    return Loads(
        np.zeros(segments.rates.shape),
        basis,
        np.array(scatters),
        [_between_passes(model, one, None) for one in segments.records],
    )


def better_loads(
    models: Sequence[SlowModel], segments: Segments, places: np.ndarray, scales: np.ndarray, misses: np.ndarray
) -> Loads:
    """Along the fitted motion. There is a model and an I₃ for each segment, and `misses` are the fit less the rates."""
    old, time, torques = segments.loads, segments.time, bending(models[0])
    sizes, count = places[segments.owner, LOADS], 3 * (models[0].bias_thermal is not None)
    twin = (misses + segments.free_rates(places)).T
    bent = old._replace(basis=old.basis[count:]).rates(sizes[:, count:]).T
    runs = np.union1d(segments.starts, unbroken_runs(time, twin))
    lengths = np.diff(time, append=time[-1])
    lengths[runs - 1] = 0.0
    axes = rotations.matrices(places[:, AXES])
    tensors = axes * (moments_of(places[:, SHAPE]) * scales[:, None])[:, None] @ axes.mT
    blocks = [
        (rows, bending(models[k]), tensors[k])
        for rows in segments.blocks(places[:, BODY])
        for k in [segments.owner[rows.start]]
    ]
    parts = [slice(*ends) for ends in zip(segments.firsts, segments.firsts[1:], strict=False)]
    names = {*FIELDS, *(name for torque in torques for name in torque.reads)}
    around = [
        _within_passes(record, names, lengths[rows]) for record, rows in zip(segments.records, parts, strict=True)
    ]
    context = {name: np.concatenate([one[name] for one in around]) for name in sorted(names)}
    since = time - time[segments.firsts[segments.record]][segments.owner]
    steps = Strides(
        since, lengths, twin + bent, np.tile(rotations.IDENTITY, (len(time), 1)), np.zeros(len(time), bool), context
    )

    contexts, usable = list(old.contexts), np.ones(len(time), bool)
    if any(torque.needs_attitude for torque in torques):
        turned = rotations.chained(np.roll(responses(blocks, steps).turns, 1, axis=0))
        for index, (record, rows) in enumerate(zip(segments.records, parts, strict=True)):
            own, reference = (
                runs[(rows.start <= runs) & (runs < rows.stop)] - rows.start,
                record.surroundings()["field_reference"] if record.orbit else None,
            )
            attitude, field, usable[rows] = sighted(record.time, turned[rows], own, record.magnetic_field, reference)
            steps.attitude[rows] = rotations.quaternions_of_matrices(attitude)
            if reference is None:
                context["field_reference"][rows] = field
                context["field_rate"][rows] = (
                    np.diff(field, axis=0, append=field[-1:])
                    / np.where(lengths[rows] > 0, lengths[rows], np.inf)[:, None]
                )
            elif (seen := own[usable[rows][own]]).size:
                momenta = attitude[seen] @ tensors[segments.owner[rows][seen]] @ steps.twin[rows][seen, :, None]
                contexts[index] = _between_passes(models[0], record, (record.time[seen], momenta[..., 0]))
    found, basis = responses(blocks, steps._replace(twin=twin, usable=usable)), old.basis.copy()
    basis[count:] = found.slopes.T
    base = found.rates.T - np.einsum("las,sl->as", basis[count:], sizes[:, count:])
    strengths = np.sqrt(found.torques.sum(axis=0) / max(usable.sum(), 1)).tolist()
    return Loads(
        base,
        basis,
        old.scatters,
        contexts,
        {torque.label: size for torque, size in zip(torques, strengths, strict=True)},
    )


def _at_samples(record: Telemetry, channel: str) -> np.ndarray:
    values = record[channel].reshape(len(record), -1)
    whole = np.isfinite(values).all(axis=1)
    filled = [np.interp(record.time, record.time[whole], column[whole]) for column in values.T]
    return np.column_stack(filled).reshape(record[channel].shape)


def _within_passes(record: Telemetry, names: set[str], lengths: np.ndarray) -> dict[str, np.ndarray]:
    """In the middle of each step. Without an orbit the field is yet to be measured."""
    found = {name: _at_samples(record, name) for name in names if _has(record, name)}
    if record.orbit is not None:
        found |= record.surroundings(record.time + lengths / 2)
    if missing := names - found.keys() - set(FIELDS):
        raise InputError(f"a torque reads {min(missing)}, which the record lacks. Name its column with --column.")
    return found if record.orbit else found | {name: np.zeros((len(record), 3)) for name in FIELDS}


def _between_passes(model: SlowModel, record: Telemetry, momenta: tuple[np.ndarray, np.ndarray] | None) -> Context:
    """The channels that are read, and a field about the momentum that brakes as the real one does on average.

    It has the same mean squares along the momentum and across it, and turns as fast about it. After the record it
    keeps the record's means, since the momentum's further way is not known.
    """
    reading = [one for one in model.components() if isinstance(one, Attachment) and getattr(one, "secular", True)]
    found = {name: (record.time, record[name]) for one in reading for name in one.reads if name in record}
    if not any(set(FIELDS) & set(one.reads) for one in reading):
        return found
    span = np.ptp(record.time)
    time = record.time[0] + span * (np.arange(_KNOTS * _NODES) + 0.5) / (_KNOTS * _NODES)
    if record.orbit is None:
        field, change = (
            np.full((len(time), 3), np.sqrt(np.nanmedian(record.magnetic_field**2 @ np.ones(3)) / 3)),
            np.zeros(3),
        )
    else:
        field, change = map(record.surroundings(time).__getitem__, FIELDS)
    squares = np.vecdot(field, field)
    along, turning = squares / 3, np.zeros(len(time))
    if momenta is not None:
        heading = np.column_stack(
            [np.interp(time, momenta[0], one) for one in (momenta[1].T / np.linalg.norm(momenta[1], axis=1))]
        )
        heading /= np.linalg.norm(heading, axis=1, keepdims=True) + 1e-300
        along, turning = np.vecdot(field, heading) ** 2, np.vecdot(np.cross(field, change), heading)
    means = np.array([time, squares - along, along, turning]).reshape(4, _KNOTS, _NODES).mean(axis=2)
    knots, across, along, turning = np.column_stack(
        [means, np.append(record.time[-1] + span / 4, means[1:].mean(axis=1))]
    )
    turning[-1] = 0.0  # or a spin that has died away would be turned round
    zero, across = np.zeros(len(knots)), np.sqrt(across)
    vectors = np.column_stack([across, zero, np.sqrt(along)]), np.column_stack([zero, turning / across, zero])
    return found | {name: (knots, vector) for name, vector in zip(FIELDS, vectors, strict=True)}
