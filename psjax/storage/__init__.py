"""Results in netCDF files: draws as groups, and everything else as one JSON description. No pickle.

`schema` says what a description holds, and `migrations` brings an older one up to date.
"""

from psjax.storage.files import load, write
from psjax.storage.provenance import versions

__all__ = ["load", "versions", "write"]
