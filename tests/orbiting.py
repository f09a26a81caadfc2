"""An invented orbit, and its surroundings by sgp4, ppigrf and astropy alone."""

import datetime as dt

import numpy as np
from sgp4.api import Satrec
from sgp4.io import fix_checksum

EPOCH = dt.datetime(2024, 3, 1)  # the IERS tables that astropy ships reach it
UNIX = EPOCH.replace(tzinfo=dt.UTC).timestamp()


def tle(day=61.0, inclination=97.4, anomaly=270.0, motion=15.19, drag="50000-4", number=99999):
    lines = (
        f"1 {number}U 24001A   24{day:012.8f}  .00001000  00000-0  {drag} 0  999",
        f"2 {number} {inclination:8.4f} 150.0000 0010000  90.0000 {anomaly:8.4f} {motion:11.8f}    1",
    )
    return "".join(fix_checksum(line) + "\n" for line in lines)


def teme(time, text=None):
    """Positions and velocities in km, at seconds from `EPOCH`."""
    craft = Satrec.twoline2rv(*(text or tle()).splitlines())
    return craft.sgp4_array(np.full(len(time), 2460370.5), np.asarray(time) / 86400)[1:]


def stamps(time):
    return np.datetime_as_string(np.datetime64(EPOCH, "ms") + np.round(1e3 * np.asarray(time)).astype("m8[ms]"))


def frames(time):
    """By astropy: the craft in GCRS and ITRS, and the Sun's direction in GCRS."""
    from astropy import coordinates as co, units as u
    from astropy.time import Time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        when, (r, v) = Time(stamps(time), scale="utc"), teme(time)
        craft = co.TEME(
            co.CartesianRepresentation(r.T * u.km, differentials=co.CartesianDifferential(v.T * u.km / u.s)),
            obstime=when,
        )
        gcrs, itrs = (craft.transform_to(kind(obstime=when)) for kind in (co.GCRS, co.ITRS))
        sun = co.get_sun(when).cartesian.xyz.value.T
    return {
        "gcrs": gcrs.cartesian.xyz.to_value("m").T,
        "itrs": itrs.cartesian.xyz.to_value("m").T,
        "ground_speed": itrs.velocity.norm().to_value("m/s"),
        "sun": sun / np.linalg.norm(sun, axis=1, keepdims=True),
    }


def igrf(fixed, date=EPOCH):
    """By ppigrf, in tesla and the Earth's axes."""
    import ppigrf

    size = np.linalg.norm(fixed, axis=1)
    up = fixed / size[:, None]
    east = np.cross([0, 0, 1], up) / np.hypot(up[:, :1], up[:, 1:2])
    local = ppigrf.igrf_gc(
        size / 1e3, np.degrees(np.arccos(up[:, 2])), np.degrees(np.arctan2(up[:, 1], up[:, 0])), date
    )
    return 1e-9 * np.einsum("kn,kni->ni", np.array(local)[:, 0], [up, np.cross(east, up), east])
