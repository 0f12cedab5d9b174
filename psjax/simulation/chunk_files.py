"""Checkpoint files: a chunk of simulation results as .npz, with a checksum and versions in the archive's comment.

The checksum also covers the study and the chunk's position, so a file that was renamed or moved is rejected.
"""

import hashlib
import io
import json
import math
import pathlib
import zipfile

import numpy as np

from psjax.core.atomic import replacing
from psjax.simulation.chunks import COLUMNS, Chunk, Rows

_MOST_OVERHEAD = 2**20  # bytes of headers in a file; it has a few thousand


class UnsoundChunk(Exception):
    """A checkpoint file is damaged, or belongs to another chunk or study."""


def write_chunk(path: pathlib.Path, chunk: Chunk, study: str, rows: Rows, versions: dict[str, str]) -> None:
    """Write a chunk's results and checksum atomically, without pickles."""
    # Not `savez`, which before NumPy 2.2 would store `allow_pickle` as one more array.
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in rows.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
        archive.comment = json.dumps({"versions": versions, "sha256": _checksum(chunk, study, rows, versions)}).encode()


def read_chunk(path: pathlib.Path, chunk: Chunk, study: str) -> tuple[Rows, dict[str, str] | None]:
    """Read and verify a chunk's results, with the versions that wrote them (None if the file has no checksum).

    Nothing larger than the chunk itself is read, whatever the file declares.
    """
    shape = len(chunk.indices), len(chunk.scenario.estimands)
    with open(path, "rb") as file:
        contents = file.read(8 * len(COLUMNS) * math.prod(shape) + _MOST_OVERHEAD)
    try:
        with zipfile.ZipFile(io.BytesIO(contents)) as archive:
            rows = {name: _column(archive, name, shape) for name in COLUMNS}
            if not archive.comment:
                return rows, None
            seal = json.loads(archive.comment)
        if seal["sha256"] != _checksum(chunk, study, rows, seal["versions"]):
            raise ValueError("the checksum does not match")
        return rows, dict(seal["versions"])
    except MemoryError:
        raise
    except Exception as error:  # zipfile and NumPy report damage through many kinds of exception
        raise UnsoundChunk(path) from error


def _column(archive: zipfile.ZipFile, name: str, shape: tuple[int, int]) -> np.ndarray:
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("zipfile would unpack it whole")
    with archive.open(entry) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError("the header could be of any length")
        declared, _, dtype = np.lib.format.read_array_header_1_0(member)
        if declared != shape or dtype.kind not in "bf":
            raise ValueError("the array is not a column of this chunk")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _checksum(chunk: Chunk, study: str, rows: Rows, versions: dict[str, str]) -> str:
    digest = hashlib.sha256(json.dumps([study, chunk.position, chunk.start, versions], sort_keys=True).encode())
    for name in sorted(rows):
        digest.update(f"{name} {rows[name].dtype.str} {rows[name].shape}".encode())
        digest.update(rows[name].tobytes())
    return digest.hexdigest()
