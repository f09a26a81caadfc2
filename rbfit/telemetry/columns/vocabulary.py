"""The words that headers use, in lower case and without accents."""


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNIX = _set("unix unixtime posix")
DATE = _set("date datum fecha datetime")
TIME = (
    UNIX
    | DATE
    | _set(
        "t time times timestamp timestamps timetag ts elapsed uptime epoch utc gmt tai mjd jd julian doy met scet obt "
        "zeit uhrzeit zeitstempel messzeit temps heure tiempo hora tempo tijd tid czas время"
    )
)
TIME_FILLERS = _set(
    "stamp tag mission since from after start launch separation boot rel relative sample system local sim "
    "simulation experiment iso 8601 1970 of day year and modified gps sc spacecraft onboard excel serial utcg the"
)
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

RATES = _set(
    "w ω omega om gyro gyros gyr gyroscope gyroskop giroscopio rate rates bodyrate angvel angularvelocity "
    "rotationrate drehrate winkelgeschwindigkeit"
)
QUATERNION = _set("q quat quaternion quaternions qbi orientation")
SCALAR_PART = _set("w s c scalar real")
POSITION = _set("position pos")
VELOCITY = _set("velocity vel speed")
TORQUE = _set("torque tau τ drehmoment")
WHEEL = _set("wheel wheels rw hw")
VECTOR_FILLERS = _set("axis body b measured meas")
OTHER_VECTORS = WHEEL | _set("acc accel acceleration accelerometer mag magnetic magnetometer sun euler dot")

AXES = {word: word for word in "xyz01234"} | {"roll": "x", "pitch": "y", "yaw": "z"}
# Names that are written without a gap before their axis, as in "wx" and "gyroz".
GLUED = RATES | QUATERNION | POSITION | TORQUE | _set("g v vel r p m hw")

SIGMA = _set("sigma σ sig std stdev stddev sd stderr err error uncertainty unc ± fehler unsicherheit")
# Columns that are about a quantity without being its measurement.
NOT_DATA = _set(
    "derived bias drift cmd command commanded target desired setpoint residual flag valid status quality "
    "temp temperature variance var cov covariance damper limit threshold"
)

KNOWN = TIME | TIME_FILLERS | SIGMA | NOT_DATA | VECTOR_FILLERS | ANGLE_FILLERS | NUTATION | frozenset(AXES) | {"w"}

SUMMARY = _set("total totals sum summe gesamt mean average avg mittelwert median min max count std stdev subtotal")
