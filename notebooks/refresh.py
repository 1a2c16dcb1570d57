"""Run the notebooks, and store them with their results: `make refresh-notebooks`."""

import argparse
import base64
import io
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def smaller(png: str) -> str:
    """A palette takes a third of the space, and these pictures have few colours."""
    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def refresh(path: Path, folder: Path) -> None:
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, record_timing=False, store_widget_state=False, coalesce_streams=True).execute()
    notebook.metadata = METADATA
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Warnings carry this machine's paths, so they are shown here and not stored.
        for output in (own for own in cell.outputs if own.get("name") == "stderr"):
            print(f"{path.name}: {output.text}")
        cell.outputs = [own for own in cell.outputs if own.get("name") != "stderr"]
        for data in (own.data for own in cell.outputs if "image/png" in own.get("data", {})):
            data["image/png"] = smaller(data["image/png"])
    nbformat.write(notebook, folder / path.name)


if __name__ == "__main__":
    here = Path(__file__).parent
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all")
    parser.add_argument("--out", type=Path, default=here, help="default: in place")
    flags = parser.parse_args()
    os.environ["PNSJAX_PROGRESS"] = "0"
    os.environ.pop("MPLBACKEND", None)
    for path in flags.notebooks or sorted(here.glob("*.ipynb")):
        refresh(path, flags.out)
