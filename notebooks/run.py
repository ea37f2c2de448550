"""Run the notebooks, each in a scratch folder and with SIZE = 1, which is quick.

With --save they run at the SIZE that they state, and keep their output.
"""

import argparse
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "notebooks", nargs="*", type=Path, default=sorted(Path(__file__).parent.glob("*.ipynb"))
    )
    parser.add_argument("--save", action="store_true")
    args = parser.parse_args()
    for path in args.notebooks:
        notebook = nbformat.read(path, as_version=4)
        if not args.save:
            for cell in notebook.cells:
                cell.source = re.sub(r"^SIZE = \d+$", "SIZE = 1", cell.source)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, record_timing=False).execute(cwd=folder)
        # Progress bars and warnings, which name local paths.
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        if args.save:
            nbformat.write(notebook, path)
        print(f"Ran {path.name}")


if __name__ == "__main__":
    main()
