"""Typeset the manual's equations, make pages of the notebooks, and mend links that leave docs/."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

_OUTSIDE = re.compile(r"\]\(\.\./([^)]+)\)")
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_SPACING = {  # where the converter's MathML is not spaced as LaTeX would be
    "<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    "<mi>log</mi>": '<mo lspace="0.1em" rspace="0.17em">log</mo>',
    "<mo>&#x0002F;</mo>": "<mi>/</mi>",
    "<mo>&#x0007C;</mo>": "<mi>|</mi>",
}


def on_files(files, config):
    """Copy in each file that a page links to. A notebook becomes a page as well."""
    root = Path(config.config_file_path).parent
    texts = (page.content_string for page in files.documentation_pages())
    for path in {path for text in texts for path in _OUTSIDE.findall(text)}:
        files.append(File.generated(config, path, abs_src_path=str(root / path)))
        if path.endswith(".ipynb"):
            for name, content in _notebook(root / path).items():
                files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def _notebook(path):
    """Give the page of a notebook and its figures, by name."""
    text, made = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
    text = re.sub(r"\n{4,}", "\n\n", text) + f"\n\n[Download this notebook.]({path.name})\n"
    plain = re.sub(r'<table[^>]*class="dataframe">', "<table>", text)  # which the theme styles
    return {f"{path.stem}.md": plain, **made["outputs"]}


def on_page_markdown(markdown, **_):
    """Point the links at the copies."""
    return _OUTSIDE.sub(lambda link: f"]({link[1].replace('.ipynb', '.md')})", markdown)


def on_page_content(content, **_):
    """Turn LaTeX into MathML, which a browser shows with no script and no network."""

    def typeset(match):
        math = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        for old, new in _SPACING.items():
            math = math.replace(old, new)
        return math

    return _MATH.sub(typeset, content)
