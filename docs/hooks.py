"""Make the links that leave docs/, to notebooks and analyses, work in the built manual too."""

import re
from pathlib import Path

from mkdocs.structure.files import File

_OUTSIDE = re.compile(r"\]\(\.\./([^)]+)\)")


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
