"""Run the paper's harness and notebooks at a small size, on a copy, and leave the checkout as it is."""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from execnb.shell import CaptureShell

PAPER = Path(__file__).resolve().parent.parent / "nbs" / "paper"
NOTICE = (
    "**This copy was run by `make paper-quick`.** Its tables and figures come from a very small run, which shows that "
    "the code works and is too noisy to judge the paper by. The text describes the stored run."
)


def execute(path: Path) -> None:
    """Run a notebook in place. Its hidden cells check the text against the stored run, so they are left out."""
    notebook = nbformat.read(path, 4)
    title, *cells = (cell for cell in notebook.cells if not cell.source.startswith("#| hide"))
    notebook.cells = [title, nbformat.v4.new_markdown_cell(NOTICE), *cells]
    nbformat.write(notebook, path)
    with contextlib.chdir(path.parent):
        CaptureShell().execute(path, dest=path, exc_stop=True)


def main() -> None:
    """Copy the chapters without their results, compute the results, and run the chapters on them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="a new folder (default: a temporary one)")
    folder = parser.parse_args().folder or Path(tempfile.mkdtemp(prefix="mcate-")) / "paper"
    folder = folder.resolve()
    if folder.exists():
        parser.error(f"{folder} exists. Name a new folder.")
    shutil.copytree(PAPER, folder, ignore=shutil.ignore_patterns("results", ".*", "__pycache__"))
    subprocess.run([sys.executable, folder / "harness.py", "--quick", "--runs", folder / "runs"], check=True)
    for path in sorted(folder.glob("*.ipynb")):
        print(f"Running {path.name}", flush=True)
        execute(path)
    print(f"Finished. The notebooks and their results are in {folder}")


if __name__ == "__main__":
    main()
