"""Opening a stored file, whichever kind of result it holds."""

from bayests._files import PathLike
from bayests.errors import StorageError
from bayests.evaluation import storage
from bayests.evaluation.joint import backtest_of
from bayests.evaluation.result import Backtest
from bayests.results.fit import Fit, draws_of, fit_of
from bayests.results.storage import read_tree


def load(path: PathLike) -> Fit | Backtest:
    """Open what `Fit.save` or `Backtest.save` wrote. The file is only data: no code in it is run.

    Parameters
    ----------
    path
        A NetCDF file, from this release or an earlier one.

    Returns
    -------
    Fit or Backtest
        Whichever was saved.

    Examples
    --------
    >>> bt.RandomWalk().fit(bt.datasets.load("nile"), seed=1).save("nile.nc")
    >>> bt.load("nile.nc").forecast(5)
    """
    tree = read_tree(path)
    what = "backtest" if storage.ABOUT in tree.attrs else "fit"
    try:
        if what == "fit":
            draws_of(fit := fit_of(tree))
            return fit
        return backtest_of(storage.read(tree))
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise StorageError(f"{path} is not a whole bayests {what}: {cause}") from None
