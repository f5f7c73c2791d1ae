"""Typeset the equations of the built manual, and make its links that leave docs/ work."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_OUTSIDE = re.compile(r"\]\(\.\./([^)]+)\)")
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    """Copy in each file that a page links to."""
    root = Path(config.config_file_path).parent
    texts = (page.content_string for page in files.documentation_pages())
    for path in {path for text in texts for path in _OUTSIDE.findall(text)}:
        files.append(File.generated(config, path, abs_src_path=str(root / path)))
    return files


def on_page_markdown(markdown, **_):
    """Point the links at the copies."""
    return _OUTSIDE.sub(r"](\1)", markdown)


def on_page_content(content, **_):
    """Turn LaTeX into MathML, which a browser shows with no script and no network."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return _MATH.sub(typeset, content)
