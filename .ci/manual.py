"""Builds the manual as a site, and runs its notebooks. Needs the extra `docs`."""

import argparse
import base64
import pathlib
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import tomllib
from collections.abc import Iterator
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode

ROOT = pathlib.Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
CONFIG = ROOT / ".zensical.toml"
_IMAGES = {"image/png": "png", "image/jpeg": "jpg"}
_WIDGET = "application/vnd.jupyter.widget-view+json"


def fenced(text: str, info: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{info}\n{text.rstrip()}\n{fence}"


def shown(output: NotebookNode, stem: pathlib.Path) -> str:
    """One output as Markdown. A figure is written to a file named after `stem`."""
    if output.output_type == "error":
        raise SystemExit(f"{stem.name} has a stored {output.ename}. Mend the notebook and refresh it.")
    data = output.get("data") or {"text/plain": output.get("text", "")}
    for kind, suffix in _IMAGES.items():
        if kind in data:
            stem.with_suffix(f".{suffix}").write_bytes(base64.b64decode(data[kind]))
            return f"![The figure that this code draws]({stem.name}.{suffix})"
    if "text/html" in data:
        # The theme styles only the tables that have no class.
        html = re.sub(r"<table[^>]*>", "<table>", re.sub(r"(?s)<style.*?</style>", "", data["text/html"]))
        return f'<div class="output" data-search-exclude>\n{html}\n</div>'
    return fenced(data.get("text/plain", ""), "{.text .output .no-copy}")


def as_page(path: pathlib.Path) -> str:
    """A notebook with its stored outputs, as Markdown. Zensical does not read notebooks."""
    blocks = []
    for i, cell in enumerate(nbformat.read(path, as_version=4).cells):
        blocks.append(fenced(cell.source, "python") if cell.cell_type == "code" else cell.source)
        blocks += [shown(out, path.with_name(f"{path.stem}-{i}-{j}")) for j, out in enumerate(cell.get("outputs", []))]
    return "\n\n".join(blocks) + "\n"


def linked_to_pages(text: str) -> str:
    """The sources link to the notebooks themselves, so that they can be read without the site."""
    return re.sub(r"(\]\([^():\s]+)\.ipynb(?=[#)])", r"\1.md", text)


def pages_in(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from pages_in(entry)


def build() -> None:
    project = tomllib.loads(CONFIG.read_text(encoding="utf-8"))["project"]
    staged = ROOT / project["docs_dir"]
    shutil.rmtree(staged, ignore_errors=True)
    shutil.copytree(DOCS, staged, ignore=shutil.ignore_patterns(".*"))
    for path in staged.rglob("*.md"):
        path.write_text(linked_to_pages(path.read_text(encoding="utf-8")), encoding="utf-8")
    for path in list(staged.rglob("*.ipynb")):
        download = f"\n[Download this notebook]({path.name}){{download}}\n"
        path.with_suffix(".md").write_text(linked_to_pages(as_page(path)) + download, encoding="utf-8")
    # Zensical checks links and anchors, but not the navigation or the figures.
    pages = {path.relative_to(staged).as_posix(): path for path in staged.rglob("*.md")}
    if unmatched := pages.keys() ^ set(pages_in(project["nav"])):
        raise SystemExit(f"In only one of docs/ and the nav of {CONFIG.name}: {', '.join(sorted(unmatched))}")
    for name, path in pages.items():
        for figure in re.findall(r"!\[[^]]*\]\(([^)\s]+)", path.read_text(encoding="utf-8")):
            if not (path.parent / figure).is_file():
                raise SystemExit(f"{name} shows {figure}, which is not a file in docs/.")
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict", "--config-file", CONFIG.name]
    if status := subprocess.run(command, cwd=ROOT).returncode:
        raise SystemExit(status)
    print(f"The manual is in {project['site_dir']}/index.html")


def without_folders(text: str) -> str:
    """Shortens each path of this machine to its last part."""
    homes = (ROOT, sys.prefix, sys.base_prefix, tempfile.gettempdir(), pathlib.Path.home())
    folders = "|".join(re.escape(str(home)) for home in homes if pathlib.Path(home).name)
    return re.sub(rf"(?<![\w./])(?:{folders})[/\\](?:[\w.-]+[/\\])*", "", text)


def kept(outputs: list[NotebookNode]) -> Iterator[NotebookNode]:
    """The outputs worth storing. Standard error has progress bars and warnings, and the warnings are passed on."""
    for output in outputs:
        if output.get("name") == "stderr":
            lines = [line for line in output.text.splitlines() if line.strip() and not re.search(r"\d%\|", line)]
            sys.stderr.writelines(f"  not stored: {line}\n" for line in lines)
        elif _WIDGET not in (data := output.get("data", {})):
            if "text" in output:
                output.text = without_folders(output.text)
            data.update({kind: without_folders(data[kind]) for kind in data if kind.startswith("text/")})
            yield output


def execute(path: pathlib.Path) -> NotebookNode:
    """Runs a notebook in an empty folder, and leaves in it only what another run would repeat."""
    notebook = nbformat.read(path, as_version=4)
    metadata = nbformat.from_dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"timeout": None, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(kept(cell.outputs))
    return notebook


def notebooks(names: list[str]) -> list[pathlib.Path]:
    """Those named, each by its path or the start of its name; or all."""
    known = sorted((DOCS / "notebooks").glob("*.ipynb"))
    chosen = []
    for name in names:
        start = name + "-" * name.isdigit()  # so that 1 does not also name 10
        found = [path] if (path := pathlib.Path(name)).is_file() else [p for p in known if p.name.startswith(start)]
        if not found:
            raise SystemExit(f"No notebook is called {name}. They are: {', '.join(p.stem for p in known)}")
        chosen += found
    return chosen or known


def run(names: list[str], store: bool) -> None:
    failed = []
    for path in notebooks(names):
        print(f"Running {path.name}", flush=True)
        try:
            notebook = execute(path)
        except (CellExecutionError, DeadKernelError) as error:
            print(textwrap.indent(str(error), "  "), file=sys.stderr)
            failed.append(path.name)
        else:
            if store:
                path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
    if failed:
        raise SystemExit(f"Failed, and left as they were: {', '.join(failed)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("build", help="build site/ from the pages and the notebooks' stored outputs")
    for name, purpose in (("check", "fail on an error"), ("refresh", "store their outputs in place")):
        command = commands.add_parser(name, help=f"run notebooks, and {purpose}")
        command.add_argument("names", nargs="*", help="paths, or starts of names such as 1 or 7-one (default: all)")
    arguments = parser.parse_args()
    if arguments.command == "build":
        build()
    else:
        run(arguments.names, store=arguments.command == "refresh")


if __name__ == "__main__":
    main()
