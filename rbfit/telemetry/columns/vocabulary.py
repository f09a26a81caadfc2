"""The words that headers use, in lower case and without accents."""

from typing import NamedTuple


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNIX = _set("unix unixtime posix")
DATE = _set("date datum fecha datetime")
TIME = (
    UNIX
    | DATE
    | _set(
        "t time times timestamp timestamps timetag ts elapsed uptime epoch utc gmt tai mjd jd julian doy met scet obt "
        "zeit uhrzeit zeitstempel messzeit temps heure tiempo hora tempo tijd tid czas время tdb gpst datenum"
    )
)
TIME_FILLERS = _set(
    "stamp tag mission since from after start launch separation boot rel relative sample system local sim "
    "simulation experiment iso 8601 1970 of day year and modified gps sc spacecraft onboard excel serial utcg the "
    "tt tdt tcg tcb j 2000 ephemeris"
)
# The two columns of a stamp in whole seconds and their fraction, and the words that may stand beside them.
WHOLE_SECONDS = _set("s sec secs second seconds")
FRACTIONS = {
    word: size
    for size, names in (
        (1e-3, "ms msec msecs milli millis millisec millisecond milliseconds"),
        (1e-6, "us μs usec usecs micro micros microsec microsecond microseconds"),
        (1e-9, "ns nsec nsecs nano nanos nanosec nanosecs nanosecond nanoseconds"),
    )
    for word in names.split()
}
STAMP = TIME | TIME_FILLERS | _set("header field msg imu data tv sub frac fraction part")
NOT_TIME = _set("zone step delta constant exposure duration interval period offset received receive created")

NUTATION = _set("nutation nut nu ν coning cone wobble nutationswinkel nutationangle coningangle nutacion nutazione")
TILT = _set("tilt neigung neigungswinkel")
ANY_ANGLE = _set("angle winkel theta θ angulo angolo")
ANGLE_FILLERS = _set("angle ang half winkel de d di angulo angolo measured meas observed obs theta θ")
NOT_ANGLE = _set("rate period phase frequency freq time")

SPIN = _set("spin spinrate drehzahl")
PRECESSION = _set("precession prazession precessionrate")
RATE_FILLERS = _set("rate speed frequency freq velocity angular measured meas observed obs omega ω")
NOT_RATE = _set("angle phase period axis ra dec")

TOTAL = _set("total tot magnitude norm abs absolute")
TEMPERATURE = _set("temp temperature temperatur temperatura")
GYRO = _set("gyro gyros gyr gyroscope gyroskop giroscopio")
IMU = _set("imu iru mems")
FRAMES = _set("eci ecef ecf ecr itrf itrs teme tod gcrf gcrs icrf eme j 2000")

RATES = _set(
    "w ω omega om gyro gyros gyr gyroscope gyroskop giroscopio rate rates bodyrate angvel angularvelocity "
    "rotationrate drehrate winkelgeschwindigkeit"
)
QUATERNION = _set("q quat quaternion quaternions qbi orientation")
SCALAR_PART = _set("w s c scalar real")
POSITION = _set("position pos")
VELOCITY = _set("velocity vel speed")
TORQUE = _set("torque tau τ drehmoment")
WHEEL = _set("wheel wheels rw rwa rwl hw")
WHEEL_SPEED = _set("speed speeds rpm tach tacho tachometer drehzahl")
NOT_SPEED = _set("ref reference set max min mean demand request requested error")
VECTOR_FILLERS = _set("axis body b measured meas")
OTHER_VECTORS = WHEEL | _set("acc accel acceleration accelerometer mag magnetic magnetometer sun euler dot")

AXES = {word: word for word in "xyz01234"} | {"roll": "x", "pitch": "y", "yaw": "z"}
# Names that are written without a gap before their axis, as in "wx" and "gyroz".
GLUED = RATES | QUATERNION | POSITION | TORQUE | _set("g v vel r p m hw")
# The names of MAVLink and PX4. Those in `PX4` are in rad/s by definition.
PX4 = _set("rollspeed pitchspeed yawspeed gyro_rad[0] gyro_rad[1] gyro_rad[2]")
COMPOUNDS = {f"{axis}gyro": ["gyro", axis] for axis in "xyz"}
COMPOUNDS |= {f"{turn}speed": ["rate", AXES[turn]] for turn in ("roll", "pitch", "yaw")}

COUNTS = _set("lsb count counts raw adc dn digits")
SIGMA = _set("sigma σ sig std stdev stddev sd stderr err error uncertainty unc ± fehler unsicherheit")
# Columns that are about a quantity without being its measurement.
NOT_DATA = _set(
    "derived bias drift cmd command commanded target desired setpoint residual flag valid status quality "
    "temp temperature variance var cov covariance damper limit threshold"
)
NOT_TEMPERATURE = (NOT_DATA | SIGMA | _set("min max set ref reference offset coefficient delta")) - {
    "temp",
    "temperature",
}
# A prefix with one of these names a packet. Of its other words, only the qualifiers then say what a column holds.
PACKET = _set("hk housekeeping pkt packet tlm tm telem telemetry beacon bcn apid block msg status")
QUALIFIERS = (NOT_DATA | SIGMA | WHEEL | _set("ref reference igrf model euler orbit eci")) - _set(
    "status std temp temperature"
)

KNOWN = TIME | TIME_FILLERS | SIGMA | NOT_DATA | VECTOR_FILLERS | ANGLE_FILLERS | NUTATION | frozenset(AXES) | {"w"}

SUMMARY = _set("total totals sum summe gesamt mean average avg mittelwert median min max count std stdev subtotal")

_FILLERS = VECTOR_FILLERS | _set("vector vec sensor raw data value calibrated")
# With one of these words, a column is about something else.
_FOREIGN = (NOT_DATA | TORQUE | WHEEL | POSITION | VELOCITY | (RATES - {"w"}) | NUTATION | PRECESSION) | _set(
    "offset dipole moment torquer rod coil current dot gravity orbit orbital max min scale gain noise"
)
_FIELD = "mag magn magnetic magnetometer magnetometers magfield bfield magnetfeld mgm mtm tam"
_OUTER = "ref reference igrf wmm model eci inertial gcrf teme"


class Synonyms(NamedTuple):
    """How headers name a quantity. Each field is a list of words."""

    quantity: str
    names: str  # one of these must be there
    fillers: str = ""  # these may stand beside it
    also: str = ""  # and so must one of these
    never: str = ""
    needs_unit: bool = False  # the name says too little without a unit that fits
    strict: bool = False  # no unknown word may stand beside it
    unit: str = ""  # what the name itself implies

    def strength(self, said: set[str], fits: bool, has_unit: bool) -> int:
        """2 if every word is understood, 1 if others stand beside the name, 0 if the words name something else."""
        names, also = _set(self.names), _set(self.also)
        others = said - names - also - _set(self.fillers) - _FILLERS
        if not said & names or (also and not said & also) or (self.needs_unit and not fits):
            return 0
        if others & (_FOREIGN | _set(self.never)) or (self.strict and (others or (has_unit and not fits))):
            return 0
        return 1 if others else 2


# The first that matches counts.
TERMS = (
    Synonyms(
        "specific_force", "acc accl accel acceleration accelerometer beschleunigung", "linear", never="angular ang"
    ),
    Synonyms("specific_force", "force", also="specific"),
    Synonyms("specific_force", "a ac", strict=True),
    Synonyms("specific_force", "f", also="g", strict=True, unit="g"),  # Physics Toolbox's gFx
    Synonyms("specific_force", "gf", strict=True, unit="g"),
    Synonyms("specific_force", "f g", needs_unit=True, strict=True),
    Synonyms("field_reference", f"{_FIELD} field b", also=_OUTER),
    Synonyms("field_reference", "igrf wmm ref reference", _OUTER, strict=True),
    Synonyms("magnetic_field", _FIELD, "field flux density"),
    Synonyms("magnetic_field", "b", "field", strict=True),
    Synonyms("magnetic_field", "b m field", needs_unit=True),
    Synonyms("sun_vector", "sun sunvec sunvector", "direction dir unit", never=f"{_OUTER} angle"),
    Synonyms("sun_angle", "sun solar", also="angle aspect", never="beta elevation azimuth zenith array panel phase"),
    Synonyms("sun_angle", "saa sunangle sonnenwinkel", strict=True),
    Synonyms("spin_period", "period periode spinperiod spinper", "spin rotation rotational rot sidereal", strict=True),
    Synonyms("spin_period", "period per", also="spin rotation"),
    Synonyms("energy", "energy", "kinetic rotational total", strict=True),
    Synonyms("momentum", "momentum", "angular total magnitude", strict=True),
)
TERM_NAMES = _set(" ".join(term.names for term in TERMS))
