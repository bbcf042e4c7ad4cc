"""Writing a file that only its owner may read."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from combex.market.rejection import Code, Rejected


@contextmanager
def new_private_file(path: Path) -> Iterator[IO[bytes]]:
    """It appears whole or not at all, and takes the place of no other."""
    if path.exists():
        raise Rejected(Code.INVALID_VALUE, "file", f"{path} exists; move it, or choose another name")
    try:
        descriptor, draft = tempfile.mkstemp(prefix=f"{path.name}.", suffix=".part", dir=path.parent)
    except OSError as error:
        raise Rejected(Code.INVALID_VALUE, "file", f"{path}: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(draft).rename(path)
    finally:
        Path(draft).unlink(missing_ok=True)
