"""How much memory a saved file may ask for. HDF5 lets a few bytes declare any amount, so it is counted before reading.

psjax writes every value out, uncompressed. None of its own files comes near the limit, however large it is.
"""

import math
import zlib
from typing import Any

import h5py

from psjax.core.errors import DataError

# A result takes about its file's size. The factor is for text, which takes more room in Python than in the file.
SIZE_FACTOR = 2
ALLOWANCE = 32 * 2**20
_STRING_BYTES = 64
_CHUNK_BYTES = 4096  # what Python spends on each string, and HDF5 on each chunk that it reads
_SIZE_KEEPING = (h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)


class Budget:
    """The memory that one file has yet to use. Every method raises a `DataError` rather than pass the limit."""

    def __init__(self, name: str, file_size: int) -> None:
        self.name = name
        self.file_size = file_size
        self.limit = SIZE_FACTOR * file_size + ALLOWANCE
        self.spent = 0

    def spend(self, size: int) -> None:
        """Adds some bytes to the memory that loading a file will take, and raises an error past the limit."""
        self.spent += size
        if self.spent > self.limit:
            raise DataError(
                f"{self.name} declares at least {self.spent / 2**20:,.1f} MiB of data, and the limit for it is "
                f"{self.limit / 2**20:,.1f} MiB: {SIZE_FACTOR} times the file's size plus {ALLOWANCE // 2**20} MiB. "
                "No file from save does that. Load the file as it was saved, or uncompress it if it was compressed."
            )

    def foreign(self, what: str) -> DataError:
        """The error for a file that holds something that psjax never writes, and whose size cannot be checked."""
        return DataError(f"{self.name} has {what}, which psjax never writes. Load the file as it was saved.")

    def reserve(self, array: h5py.Dataset) -> None:
        """Counts an array's bytes, known from its header, against the memory limit before the array is read."""
        if array.is_virtual or array.external:
            raise self.foreign(f"the array {array.name} in another file")
        self._reserve_values(array.size or 0, array.dtype, f"the array {array.name}")
        if array.chunks:
            count = math.prod(-(-length // step) for length, step in zip(array.shape, array.chunks, strict=True))
            chunk_size = math.prod(array.chunks) * max(array.dtype.itemsize, 16 * array.dtype.hasobject)
            self.spend(count * _CHUNK_BYTES + chunk_size)
            self._check_compression(array, chunk_size)

    def _reserve_values(self, count: int, dtype: Any, what: str) -> None:
        if dtype.hasobject and not h5py.check_string_dtype(dtype):
            raise self.foreign(f"{what} of neither numbers nor text")
        self.spend(count * (dtype.itemsize + _STRING_BYTES * (dtype.kind in "OS")))

    def _check_compression(self, array: h5py.Dataset, chunk_size: int) -> None:
        """Refuses a chunk that inflates beyond its declared size, since HDF5 would inflate it to its end."""
        plan = array.id.get_create_plist()
        filters = [plan.get_filter(position)[0] for position in range(plan.get_nfilters())]
        if all(code in _SIZE_KEEPING for code in filters):
            return
        while filters[-1] == h5py.h5z.FILTER_FLETCHER32:
            filters.pop()
        if filters.pop() != h5py.h5z.FILTER_DEFLATE or any(code not in _SIZE_KEEPING for code in filters):
            raise self.foreign(f"the array {array.name} compressed by something other than gzip")
        chunks: list[Any] = []
        array.id.chunk_iter(chunks.append)
        for chunk in chunks:
            self.spend(chunk.size)
            skipped, stored = array.id.read_direct_chunk(chunk.chunk_offset)
            most = chunk_size + 4 * len(filters)  # a checksum may be inside
            if not skipped >> len(filters) & 1 and len(zlib.decompressobj().decompress(stored, most + 1)) > most:
                raise OSError(f"a chunk of {array.name} is larger than its header says")

    def strings(self, array: h5py.Dataset) -> list[str]:
        """Reads an array of text from a saved file, a few strings at a time, counting them against the memory limit."""
        if array.ndim > 1:
            raise self.foreign(f"a table of text, {array.name}")
        step = max(ALLOWANCE // self.file_size, 1)
        texts = []
        for part in (slice(start, start + step) for start in range(0, len(array), step)) if array.ndim else [...]:
            values = array[part].ravel()
            self.spend(sum(map(len, values)))
            texts += [value.decode() for value in values]
        return texts

    def attribute(self, holder: h5py.HLObject, name: str) -> Any:
        """Reads an attribute of a saved file. It cannot be read in parts, so a long list of strings is refused."""
        header = holder.attrs.get_id(name)
        count = math.prod(header.shape or ())
        self._reserve_values(count, header.dtype, f"the attribute {name}")
        if not header.dtype.hasobject:
            return holder.attrs[name]
        if count > max(ALLOWANCE // self.file_size, 32):
            raise self.foreign(f"{count:,} strings in the attribute {name}")
        value = holder.attrs[name]
        self.spend(len(value) if isinstance(value, str) else sum(map(len, value.flat)))
        return value
