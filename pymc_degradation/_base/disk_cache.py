"""Machine code on disk: one file for each key, within a bound on their total size."""

import hashlib
import os
import tempfile
import time

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# Beyond this, the files that have gone longest without use are deleted.
MOST_BYTES = 200_000_000


@dataclass(frozen=True)
class DiskCache:
    """Each file starts with a digest of its key and content, so a wrong one is never served.

    A folder that cannot be read or written costs only time.
    """

    folder: Path

    def _path(self, key: str) -> Path:
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.code"

    def read(self, key: str) -> bytes | None:
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        seal, content = stored[:32], stored[32:]
        return content if seal == _seal(key, content) else None

    def write(self, key: str, content: bytes) -> None:
        with suppress(OSError):
            self.folder.mkdir(exist_ok=True)
            handle, draft = tempfile.mkstemp(".draft", dir=self.folder)
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(draft, self._path(key))
            self._trim()

    def _trim(self) -> None:
        files = [(entry.stat(), entry.path) for entry in os.scandir(self.folder)]
        total = 0
        for stat, path in sorted(files, key=lambda file: -file[0].st_atime_ns):
            total += stat.st_size
            if total > MOST_BYTES:
                os.unlink(path)


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
