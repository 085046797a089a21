"""Writes a file that is derived from a run: whole or not at all, and never over a user's file."""

import os
from contextlib import suppress
from pathlib import Path

from testbed.run_folder import require_ours


def save(path: Path, content: bytes) -> None:
    require_ours(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror}", str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()
