"""A folder that keeps a study's finished chunks: `study.json` says which study, and each chunk is one .npz file."""

import json
import os
import pathlib
import zipfile
from typing import IO, Any

import numpy as np

from psjax.atomic import PARTIAL, replacing
from psjax.display import listing
from psjax.errors import DataError, DataWarning, warn
from psjax.model.spec import RANDOM_EFFECTS_SCALES, Model
from psjax.simulation.chunks import Chunk, Options, Rows
from psjax.simulation.scenario import Scenario
from psjax.storage import versions

FORMAT_VERSION = 1
_MANIFEST = "study.json"


def _random_effects(model: Model) -> dict[str, Any]:
    """Nothing for the paper's models, so that a folder of theirs is the same in every release."""
    scales = {name: np.asarray(getattr(model.prior, name)).tolist() for name in RANDOM_EFFECTS_SCALES}
    return {"random_effects": scales} if model.random_effects else {}


def _identity(scenarios: tuple[Scenario, ...], options: Options) -> dict[str, Any]:
    described = [
        {
            "name": scenario.name,
            "data": scenario.fingerprint,
            "truth": scenario.truth.round(10).tolist(),
            "monotone": scenario.model.monotone,
            "sigma": scenario.model.sigma,
            "exclusion": scenario.model.exclusion,
            "strata_prior": list(scenario.model.prior.strata),
            "outcome_prior": scenario.model.outcome_prior,
        }
        | _random_effects(scenario.model)
        for scenario in scenarios
    ]
    return {"scenarios": described, **options._asdict()}


def _write_arrays(file: IO[bytes], rows: Rows) -> None:
    """An .npz file without pickles. Before NumPy 2.2, `savez` would store `allow_pickle` as one more array."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in rows.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


class Checkpoint:
    """Opens or starts the folder for one study, and refuses any other's."""

    def __init__(self, folder: str | os.PathLike[str], scenarios: tuple[Scenario, ...], options: Options) -> None:
        self.folder, identity = pathlib.Path(folder), _identity(scenarios, options)
        manifest = self.folder / _MANIFEST
        if self.folder.exists() and not self.folder.is_dir():
            raise DataError(f"The checkpoint {folder} is a file. Name a folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        if manifest.exists():
            self._check(manifest, identity)
        elif any(not path.name.endswith(PARTIAL) for path in self.folder.iterdir()):
            raise DataError(
                f"The checkpoint folder {folder} has other files and no {_MANIFEST}. Name a new or empty one."
            )
        else:
            with replacing(manifest) as temporary:
                contents = {"psjax_checkpoint": FORMAT_VERSION, "study": identity, "versions": versions()}
                temporary.write_text(json.dumps(contents, indent=1) + "\n", encoding="utf-8")

    def _check(self, manifest: pathlib.Path, identity: dict[str, Any]) -> None:
        try:
            saved = json.loads(manifest.read_text(encoding="utf-8"))
            newer = saved["psjax_checkpoint"] > FORMAT_VERSION
            differing = [] if newer else [name for name, value in identity.items() if saved["study"][name] != value]
        except (ValueError, KeyError, TypeError):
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

    def _path(self, chunk: Chunk) -> pathlib.Path:
        return self.folder / f"scenario-{chunk.position}-from-{chunk.start}.npz"

    def load(self, chunk: Chunk) -> Rows | None:
        """A chunk's rows, or None if it has yet to be run."""
        try:
            with open(self._path(chunk), "rb") as file, np.load(file, allow_pickle=False) as saved:
                return {name: saved[name] for name in saved.files}
        except FileNotFoundError:
            return None
        except (ValueError, EOFError, zipfile.BadZipFile):
            warn(f"{self._path(chunk)} is damaged, so its replicates are being run again.", DataWarning)
            return None

    def save(self, chunk: Chunk, rows: Rows) -> None:
        """Keeps a chunk's rows."""
        with replacing(self._path(chunk)) as temporary, open(temporary, "wb") as file:
            _write_arrays(file, rows)
