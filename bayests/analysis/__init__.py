"""Whole analyses, from a file or from flags."""

from pathlib import Path

from bayests._files import PathLike
from bayests._inputs import ExecutorLike
from bayests.errors import warn


def run_analysis(
    path: PathLike, out: PathLike, *, executor: ExecutorLike | None = None, progress: bool = True
) -> Path:
    """Do what ``bayests run`` does, and give the path of the report.

    The file may name any model class that has been defined by then, your own included.

    Parameters
    ----------
    path
        An analysis file, in TOML.
    out
        The folder of results.
    executor
        Any ``concurrent.futures`` executor or ``dask.distributed`` client.
    progress
        Whether long steps show a bar.

    Returns
    -------
    pathlib.Path
        The path of ``report.html``.

    Examples
    --------
    >>> with open("nile.toml", "w") as file:
    ...     print('data.dataset = "nile"', file=file)
    ...     print('models.walk.type = "RandomWalk"', file=file)
    >>> report = bt.run_analysis("nile.toml", "results")
    """
    from bayests.analysis.run import run
    from bayests.analysis.toml_file import read_analysis

    folder = Path(out).expanduser()
    for message in run(read_analysis(Path(path).expanduser()), folder, progress, executor).warnings:
        warn(message)
    return folder / "report.html"
