"""Reading series from files as they are saved.

A file becomes a grid of text (`delimited`, `binary`). The table is found among its titles and
footers (`structure`). Each column is then read under one rule that fits all its cells (`amounts`,
`dates`, `axis`). Where two rules fit and disagree, the error names the option that settles it.
"""

from bayests.data.reading.files import open_table, read_frame, read_series
from bayests.data.reading.layout import Layout

__all__ = ["Layout", "open_table", "read_frame", "read_series"]
