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
    """Version 3 adds each fit's changes, history and process noise. A warning may have figures."""
    added: Content = {"changes": [], "history": None, "process_noise": {}}
    return content | {"fit": added | content["fit"], "windows": [added | window for window in content["windows"]]}


_MIGRATIONS = (_to_version_2, _to_version_3)
