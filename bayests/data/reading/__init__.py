"""Reading series from files as they are saved.

1. `delimited` (text) or `typed` (xlsx, Parquet) turns the file into a grid of cells.
2. `structure` finds the header and the rows of data among the titles and footnotes.
3. `table` chooses columns, and `numbers`, `times` and `dates` read each by one rule that fits all
   its cells. Where two rules fit and disagree, the error names the option that settles it.
"""

from bayests.data.reading.encoding import to_utf8
from bayests.data.reading.files import open_table, read_frame, read_series
from bayests.data.reading.layout import Layout

__all__ = ["Layout", "open_table", "read_frame", "read_series", "to_utf8"]
