"""Baseline: the non-monotone model in JAGS, on counts rounded to whole patients, with the stratum summed out."""

import pathlib
import shutil
import subprocess
import tempfile

import numpy as np

INSTALLED = shutil.which("jags") is not None
# Strata 1 to 4 are always, helped, never and harmed; z = 1 is control. Cells run (s, y) = 00, 01, 10, 11.
MODEL = """model {
  for (u in 1:4) {
    for (z in 1:2) { delta[z, u] ~ dbeta(1, 1) }
    ace[u] <- delta[2, u] - delta[1, u]
  }
  for (r in 1:R) {
    pi[r, 1:4] ~ ddirch(c(1, 1, 1, 1))
    for (z in 1:2) {
      for (s in 1:2) {
        p[r, z, 2 * s] <- pi[r, a[z, s]] * delta[z, a[z, s]] + pi[r, b[z, s]] * delta[z, b[z, s]]
        p[r, z, 2 * s - 1] <- pi[r, a[z, s]] + pi[r, b[z, s]] - p[r, z, 2 * s]
      }
      n[r, z, 1:4] ~ dmulti(p[r, z, 1:4], size[r, z])
    }
  }
}"""
SCRIPT = """model in model.bug
data in data.R
compile
parameters in start.R
initialize
update 2000
monitor ace
update 20000
coda *
"""


def effects(counts, seed):
    """One chain as [chain, draw, stratum]."""
    cells = np.rint(counts).reshape(-1, 2, 4)
    arrays = {"n": cells, "size": cells.sum(axis=2), "a": np.array([[2, 1], [3, 1]]), "b": np.array([[3, 4], [4, 2]])}
    data = f"R <- {len(cells)}\n" + "".join(
        f"{name} <- structure(c({', '.join(map(str, array.ravel('F')))}), .Dim = c{array.shape})\n"
        for name, array in arrays.items()
    )
    start = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed + 1}\n'
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"model.bug": MODEL, "data.R": data, "start.R": start, "script": SCRIPT}.items():
            pathlib.Path(folder, name).write_text(text)
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        return np.loadtxt(pathlib.Path(folder, "CODAchain1.txt"))[:, 1].reshape(4, -1).T[None]
