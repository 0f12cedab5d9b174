"""A folder that keeps a study's finished chunks: `study.json` says which study, and each chunk is one .npz file."""

import hashlib
import json
import os
import pathlib
from collections.abc import Iterable
from typing import Any

from psjax.core.atomic import PARTIAL, expanded, replacing
from psjax.core.display import listing
from psjax.core.errors import DataError, DataWarning, warn
from psjax.simulation.chunk_files import UnsoundChunk, read_chunk, write_chunk
from psjax.simulation.chunks import Chunk, Options, Rows
from psjax.simulation.scenario import AnyScenario
from psjax.storage import versions

FORMAT_VERSION = 3
_MANIFEST = "study.json"


def _identity(scenarios: tuple[AnyScenario, ...], options: Options) -> dict[str, Any]:
    described = [
        {"name": each.name, "data": each.fingerprint, "truth": each.truth.round(10).tolist()} | each.recorded()
        for each in scenarios
    ]
    return {"scenarios": described, **options._asdict()}


class Checkpoint:
    """Opens or starts the folder for one study, and refuses any other's.

    A folder keeps its format. In format 1 a chunk need not have a checksum, though each new one does.
    """

    def __init__(self, folder: str | os.PathLike[str], scenarios: tuple[AnyScenario, ...], options: Options) -> None:
        # 0.1.0 took a leading ~ as the name of a folder, and a study that it began there goes on there.
        place = folder if pathlib.Path(folder, _MANIFEST).is_file() else expanded(folder)
        self.folder, identity = pathlib.Path(place).absolute(), _identity(scenarios, options)
        self._versions = versions()
        manifest = self.folder / _MANIFEST
        if self.folder.exists() and not self.folder.is_dir():
            raise DataError(f"The checkpoint {folder} is a file. Name a folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        if not manifest.exists():
            if any(not path.name.endswith(PARTIAL) for path in self.folder.iterdir()):
                raise DataError(
                    f"The checkpoint folder {folder} has other files and no {_MANIFEST}. Name a new or empty one."
                )
            with replacing(manifest) as temporary:
                contents = {"psjax_checkpoint": FORMAT_VERSION, "study": identity, "versions": self._versions}
                temporary.write_text(json.dumps(contents, indent=1) + "\n", encoding="utf-8")
        saved = self._checked(manifest, identity)
        self._format, self._first_versions = saved["psjax_checkpoint"], saved["versions"]
        # From the folder and not from `identity`, whose spelling a later release may change.
        self._study = hashlib.sha256(json.dumps(saved["study"], sort_keys=True).encode()).hexdigest()

    def _checked(self, manifest: pathlib.Path, identity: dict[str, Any]) -> dict[str, Any]:
        try:
            saved = json.loads(manifest.read_text(encoding="utf-8"))
            newer = saved["psjax_checkpoint"] > FORMAT_VERSION
            differing = [] if newer else [name for name, value in identity.items() if saved["study"][name] != value]
            if not newer and (saved["psjax_checkpoint"] < 1 or not isinstance(saved["versions"], dict)):
                raise ValueError("no such format")
        except (ValueError, KeyError, RecursionError, TypeError):
            raise DataError(f"{manifest} is damaged, or is not from psjax. Restore it, or name a new folder.") from None
        if newer:
            raise DataError(
                f"The checkpoint {self.folder} has format version {saved['psjax_checkpoint']}, and this psjax reads "
                f"up to {FORMAT_VERSION}. Upgrade psjax."
            )
        if differing:
            raise DataError(
                f"The checkpoint {self.folder} belongs to a different study: it differs in {listing(differing)}. Pass "
                f"the arguments recorded in its {_MANIFEST}, or name a new folder."
            )
        return saved

    def _path(self, chunk: Chunk) -> pathlib.Path:
        return self.folder / f"scenario-{chunk.position}-from-{chunk.start}.npz"

    def load(self, chunks: Iterable[Chunk]) -> list[tuple[Chunk, Rows]]:
        """The saved results of the chunks that are finished and sound. It warns once of each kind of doubt."""
        found, failed, unsealed, writers = [], [], 0, []
        for chunk in chunks:
            path = self._path(chunk)
            try:
                rows, written_with = read_chunk(path, chunk, self._study)
            except FileNotFoundError:
                continue
            except UnsoundChunk:
                failed.append(path.name)
                continue
            if written_with is None and self._format > 1:
                failed.append(path.name)
                continue
            unsealed += written_with is None
            found.append((chunk, rows))
            writers.append(written_with or self._first_versions)
        if failed:
            warn(
                f"The checkpoint {self.folder} has chunks that are damaged, edited or from elsewhere: "
                f"{listing(failed, 4)}. Their replicates are being run again.",
                DataWarning,
            )
        if unsealed:
            warn(
                f"The checkpoint {self.folder} has chunks from psjax 0.1.0, which carry no checksum. They are used, "
                "but an edit to them would go unseen. To run them again, name a new folder.",
                DataWarning,
            )
        if changes := _changes(writers, self._versions):
            warn(
                f"The checkpoint {self.folder} has chunks that were run under other versions: {listing(changes)}. "
                "They are used, so the table may differ from a fresh run's. To run them again, name a new folder.",
                DataWarning,
            )
        return found

    def save(self, chunk: Chunk, rows: Rows) -> None:
        """Writes the results of a finished chunk to the checkpoint folder."""
        write_chunk(self._path(chunk), chunk, self._study, rows, self._versions)


def _changes(writers: list[dict[str, str]], present: dict[str, str]) -> list[str]:
    """The package versions that have changed since a study began, as in "jax 0.4.38 (now 0.10.2)"."""
    changes = []
    for name, now in present.items():
        if former := sorted({str(writer.get(name, now)) for writer in writers} - {now}):
            changes.append(f"{name} {' or '.join(former)} (now {now})")
    return changes
