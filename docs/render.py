"""Run the manual's examples, and write their output and their figures into the pages.

    python docs/render.py [PAGE ...]

A Python block may be followed by a ``text`` block, which gets what it prints, and by a picture in
``figures/``, which gets the last figure that it draws. The blocks of a page share their variables.
In a ``console`` block, each line that starts with ``$`` is run, and gets its output below it.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from bayests.cli import main
from bayests.plots.canvas import small_png

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]

_LINES = r"(?:(?!```).*\n)*"
_EXAMPLE = re.compile(
    rf"^```console\n(?P<commands>{_LINES})```\n|"
    rf"^```python\n(?P<code>{_LINES})```\n"
    rf"(?:\n*```text\n(?P<output>{_LINES})```\n)?"
    r"(?:\n*!\[[^\]]*\]\((?P<figure>(?:docs/)?figures/[^)]+)\))?",
    re.MULTILINE,
)


def run(page: Path, draw: bool = False) -> str:
    """Run a page's examples in the working folder, and give its text with their present output."""
    variables = {"__name__": "__main__"}
    pd.set_option("display.width", 100, "display.max_columns", 20)

    def with_output(example: re.Match) -> str:
        if example["commands"]:
            typed = re.findall(r"^\$ (.*)", example["commands"], re.MULTILINE)
            return f"```console\n{''.join(f'$ {line}\n{_answer(line)}' for line in typed)}```\n"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), variables)
        if example["figure"] and not plt.get_fignums():
            raise ValueError(f"In {page.name}, no example draws {example['figure']}.")
        if example["figure"] and draw:
            (page.parent / example["figure"]).write_bytes(small_png(plt.gcf(), 100))
        plt.close("all")
        if example["output"] is None:
            return example[0]
        start, end = (at - example.start() for at in example.span("output"))
        return example[0][:start] + _wrapped(printed.getvalue()) + example[0][end:]

    return _EXAMPLE.sub(with_output, page.read_text(encoding="utf-8"))


def _answer(command: str) -> str:
    """Run a command. One of ours runs in this process, which has loaded its kernels already."""
    if not command.startswith("bayests "):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return subprocess.check_output(
            command, shell=True, text=True, env=os.environ | {"PATH": path}
        )
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main(shlex.split(command, comments=True)[1:])
        except SystemExit as stop:
            if bool(stop.code) != command.endswith("# refused"):
                raise RuntimeError(f"{command}: {printed.getvalue()}") from None
    return _wrapped(printed.getvalue())


def _wrapped(text: str) -> str:
    """Break each long sentence, but leave the rows of a table as they are."""
    lines = (
        line.rstrip() if "  " in line else textwrap.fill(line, 100) for line in text.splitlines()
    )
    return "".join(f"{line}\n" for line in lines)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(run(page, draw=True), encoding="utf-8")
        print("Rendered", page.name)
