"""Run the manual's examples, and write their output and their figures into the pages.

    python docs/render.py [PAGE ...]

A Python block may be followed by a ``text`` block, which gets what it prints, and by a picture in
``figures/``, which gets the last figure that it draws. The blocks of a page share their variables.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]

_LINES = r"(?:(?!```).*\n)*"
_EXAMPLE = re.compile(
    rf"^```python\n(?P<code>{_LINES})```\n"
    rf"(?:\n*```text\n(?P<output>{_LINES})```\n)?"
    r"(?:\n*!\[[^\]]*\]\((?P<figure>(?:docs/)?figures/[^)]+)\))?",
    re.MULTILINE,
)


def run(page: Path, draw: bool = False) -> str:
    """Run a page's examples in the working folder, and give its text with their present output."""
    variables = {}

    def with_output(example: re.Match) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), variables)
        if example["figure"] and not plt.get_fignums():
            raise ValueError(f"In {page.name}, no example draws {example['figure']}.")
        if example["figure"] and draw:
            _save(page.parent / example["figure"])
        plt.close("all")
        if example["output"] is None:
            return example[0]
        lines = "".join(f"{_wrapped(line)}\n" for line in printed.getvalue().splitlines())
        start, end = (at - example.start() for at in example.span("output"))
        return example[0][:start] + lines + example[0][end:]

    return _EXAMPLE.sub(with_output, page.read_text(encoding="utf-8"))


def _wrapped(line: str) -> str:
    """Break a long sentence, but leave the row of a table as it is."""
    return line.rstrip() if "  " in line else textwrap.fill(line, 100)


def _save(path: Path) -> None:
    """Save the current figure with few colours, which makes it about a third of the size."""
    path.parent.mkdir(exist_ok=True)
    plt.savefig(picture := io.BytesIO(), format="png", dpi=100)
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(run(page, draw=True), encoding="utf-8")
        print("Rendered", page.name)
