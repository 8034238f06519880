"""Names of the files and folders that we make from users' text."""

import hashlib
import json
import os
import re
from pathlib import Path

RESULTS = Path("results")


def slug(text: str) -> str:
    """Return a short part of a file name that is safe on any file system."""
    return re.sub(r"[^A-Za-z0-9_.]+", "-", text)[:48].strip("-.") or "unnamed"


def default_folder(title: str, settings: object) -> Path:
    """Return a folder under results/ that only these JSON-able settings lead to."""
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    return RESULTS / f"{slug(title)}-{digest[:10]}"


def hidden_beside(path: Path, ending: str) -> Path:
    """Return a hidden file's path in the folder of `path`, with a name that is not too long."""
    start = os.fsencode(path.name)[:200].decode(errors="ignore")
    return path.with_name(f".{start}{ending}")


def name_from_file(path: str | Path) -> str:
    """Return a file's stem as text that a record can hold, even if the name is not UTF-8."""
    return Path(path).stem.encode(errors="replace").decode()
