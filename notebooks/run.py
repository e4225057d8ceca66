"""Run notebooks, and keep their outputs in them: `python notebooks/run.py [notebook ...]`."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

_WARNING = re.compile(r"\b\w+Warning: .*\n")


def keep_only_warnings(cell: nbformat.NotebookNode) -> None:
    """Drop progress bars, and the paths that stand before warnings."""
    for output in cell.outputs:
        if output.get("name") == "stderr":
            output.text = "".join(_WARNING.findall(output.text))
    cell.outputs = [output for output in cell.outputs if output.get("text", True)]


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, record_timing=False, store_widget_state=False).execute()
        for cell in notebook.cells:
            if cell.cell_type == "code":
                keep_only_warnings(cell)
        nbformat.write(notebook, path)
