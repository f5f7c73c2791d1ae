"""The commands that work on a saved result."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from bayests._display import count, label
from bayests._files import check_file_target, clear_leftovers
from bayests.analysis import reproducing
from bayests.cli import options
from bayests.data.observations import names_of
from bayests.errors import InputError
from bayests.evaluation.loading import load
from bayests.evaluation.separately import regressors_of
from bayests.results.fit import Fit

_METHODS = {
    "reweighted": " The draws were reweighted.",
    "moved": " The draws were reweighted and moved.",
    "refitted": " They changed the posterior so much that the model was refitted.",
}


def update(
    saved: Annotated[Path, Argument(metavar="FIT", help="A saved fit (.nc), which is replaced.")],
    file: Annotated[Path, Argument(help="A data file with the new rows, and any of the old.")],
    *,
    columns: Annotated[
        list[str] | None, typer.Option("--column", help="Default: those that were fitted.")
    ] = None,
    drop_missing: options.DropMissing = False,
    read: options.Read = None,
) -> None:
    """Take a file's new rows into a saved fit. If it is stopped, the fit stays as it was."""
    old = load_fit(saved)
    target, fitted = check_file_target(saved), names_of(old.data)
    named = old.data.ndim == 2 or old.data.name is not None
    columns = columns or (list(fitted) if named else None)
    data = options.DataOptions(
        drop_missing=drop_missing, read=read, columns=columns, regressors=list(regressors_of(old))
    )
    series, X, note = data.source(file).read([old.model])
    print(note)
    # An empty last row may be filled in tomorrow, which would then be a revision.
    new = old.update(series.loc[: series.last_valid_index()], X=X)
    last = label(new.data.index[-1])
    if not (added := len(new.data) - len(old.data)):
        print(f"No row is new, so {saved} still ends on {last}.")
        return
    clear_leftovers(target)
    new.save(target)
    method = _METHODS[new.updates["method"].iloc[-1]] if len(new.updates) else ""
    print(f"Took in {count(added, 'row')}, to {last}.{method}")
    print(new.diagnose().verdict, f"Saved {saved}", sep="\n")


def reproduce(
    file: Annotated[Path, Argument(help="A saved fit or backtest (.nc).")],
    quiet: options.Quiet = False,
) -> None:
    """Run a saved fit or backtest again, and compare. The status is 1 if it is different."""
    outcome, reasons = reproducing.reproduce(load(file), not quiet)
    print(f"The result is {outcome}.", *reasons, sep="\n")
    raise typer.Exit(int(outcome == "different"))


def load_fit(file: Path) -> Fit:
    """Open a saved fit, and refuse a backtest."""
    if not isinstance(result := load(file), Fit):
        raise InputError(f"{file} holds a backtest. Give a fit, such as those in the folder fits.")
    return result
