"""Checking the paths that users pass in."""

import os
from pathlib import Path
from typing import Any, TypeAlias

from polyconvex._errors import InputError, shown

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file, not {shown(path)}")
    return Path(path)
