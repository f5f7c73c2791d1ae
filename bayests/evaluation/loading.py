"""Opening a stored file, whichever kind of result it holds."""

from bayests._files import PathLike
from bayests.errors import StorageError
from bayests.evaluation import storage
from bayests.evaluation.joint import JointBacktest
from bayests.evaluation.result import Backtest
from bayests.results.fit import Fit
from bayests.results.fit import load as load_fit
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
    >>> bt.load("dax.nc").forecast(5)
    """
    tree = read_tree(path)
    if storage.ABOUT not in tree.attrs:
        return load_fit(path)
    try:
        design, records, refits, each = storage.read(tree)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise StorageError(f"{path} is not a whole bayests backtest: {cause}") from None
    return (
        JointBacktest(design, records, refits, each) if each else Backtest(design, records, refits)
    )
