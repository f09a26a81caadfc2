"""What marks a file as a saved result, and how the content of an older version becomes that of the current one."""

import hashlib
import json
from typing import Any

FORMAT, VERSION = "rbfit result", 3
# The statistics, by whether they are whole numbers.
COUNTS = ("points", "rank", "evaluations")
MEASURES = ("freedom", "log_likelihood", "lag_one", "rho")

Content = dict[str, Any]


def checksum(text: str) -> str:
    """Of the content alone, so that a tool may indent the file, sort its keys or write 1.0 as 1."""
    content = json.loads(text, parse_int=float)
    content.pop("checksum", None)
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def migrated(content: Content) -> Content:
    """The content as the current version would have written it. Its "version" still says where it came from."""
    for step in _MIGRATIONS[content["version"] - 1 :]:
        content = step(content)
    return content


def _to_version_2(content: Content) -> Content:
    """Version 2 adds each fit's assumptions, choice of model and losses, and each record's derived channels."""
    added = {"assumptions": [], "choice": "", "losses": []}
    return content | {
        "fit": added | content["fit"],
        "windows": [added | window for window in content["windows"]],
        "records": [{"derived": []} | record for record in content["records"]],
    }


def _to_version_3(content: Content) -> Content:
    """Version 3 adds each fit's changes, history, process noise and updates, its options for reading and its orbit."""
    added: Content = {"changes": [], "history": None, "process_noise": {}, "updates": [], "chosen": None}
    added |= {"torques": {}, "equipped": None}
    # Of a model that rbfit chose, the user has given the values that are not free; but a drag of zero was rbfit's.
    fields = content["model"]["fields"]
    given = [name for name, one in fields.items() if not (isinstance(one, dict) and one["kind"] == "free")]
    given = [name for name in given if name != "drag" or fields[name] != 0]
    chosen = {"chosen": {"given": given, "margin": 0.0}} if content["fit"]["choice"] else {}
    return content | {
        "fit": added | chosen | content["fit"],
        "windows": [added | window for window in content["windows"]],
        "records": [{"options": {}, "orbit": None} | record for record in content["records"]],
    }


_MIGRATIONS = (_to_version_2, _to_version_3)
