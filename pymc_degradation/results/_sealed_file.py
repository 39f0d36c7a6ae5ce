"""netCDF files that end in a checksum of their bytes.

HDF5 can hang or crash on a damaged structure, so the checksum is tested before HDF5 sees the file.
It lies beyond the end that HDF5 records, where other readers do not look. A program that changes
the file through HDF5 cuts it off.
"""

import os
import zlib

from pathlib import Path
from typing import BinaryIO

import xarray as xr

from pymc_degradation._base.files import draft_of

_MARK = b"pymc_degradation crc32 "
_SEAL_LENGTH = len(_MARK) + 8
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where each version of HDF5's superblock holds the length of the file, given 8-byte addresses.
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}
_BLOCK = 2**20


def _seal(file: BinaryIO, length: int) -> bytes:
    """Read the first `length` bytes, and return their seal."""
    file.seek(0)
    crc = 0
    for start in range(0, length, _BLOCK):
        crc = zlib.crc32(file.read(min(_BLOCK, length - start)), crc)
    return _MARK + b"%08x" % crc


def write(tree: xr.DataTree, path: Path) -> None:
    """Write a file beside `path`, seal it, and only then put it in place."""
    with draft_of(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")
        with draft.open("rb+") as file:
            file.write(_seal(file, draft.stat().st_size))
            file.flush()
            os.fsync(file.fileno())


def _recorded_length(head: bytes) -> int | None:
    if len(head) < 64 or not head.startswith(_HDF5_SIGNATURE) or head[8] not in _LENGTH_AT:
        return None
    return int.from_bytes(head[_LENGTH_AT[head[8]] :][:8], "little")


def refuse_damaged(path: Path) -> None:
    """Raise if the file has a seal, or the place for one, and its bytes do not match that."""
    with path.open("rb") as file:
        recorded, size = _recorded_length(file.read(64)), file.seek(0, os.SEEK_END)
        length = max(size - _SEAL_LENGTH, 0)
        file.seek(length)
        found = file.read()
        sealed = found.startswith(_MARK) or (recorded is not None and length <= recorded < size)
        if sealed and found != _seal(file, length):
            raise ValueError(f"{path} is truncated or damaged: its bytes are not those saved.")
