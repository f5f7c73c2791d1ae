"""Run the notebooks, and store their outputs: python docs/render_notebooks.py [NOTEBOOK ...]."""

import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)
    every = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))
    for path in [Path(name) for name in sys.argv[1:]] or every:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            where = {"metadata": {"path": folder}}
            nbclient.NotebookClient(notebook, resources=where, record_timing=False).execute()
        for cell in notebook.cells:
            for output in cell.get("outputs", ()):
                if output.get("name") == "stderr":
                    print(f"{path.name} warns: {output['text']}")
        nbformat.write(notebook, path)
        print("Rendered", path.name)
