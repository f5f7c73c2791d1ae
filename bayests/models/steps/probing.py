"""Finding out how many series a definition describes, before it has seen any data."""

from bayests.errors import InputError
from bayests.models.steps.symbols import LOCK, Shape
from bayests.models.steps.tracing import Definition, SeriesCountError, Traced, trace

_MOST_TRIED = 30  # series, for a definition that fixes their number without showing it in its law


def first_trace(definition: Definition) -> Traced:
    """Trace a definition for one series, or else for the fewest that it can describe."""
    errors: dict[Shape, InputError] = {}
    waiting: list[Shape] = [(), *((k,) for k in range(2, _MOST_TRIED + 1))]
    while waiting:
        shape = waiting.pop(0)
        try:
            with LOCK:
                return trace(definition, {}, shape)
        except InputError as error:
            errors[shape] = error
            if isinstance(error, SeriesCountError):
                if error.described > 1 and (error.described,) not in errors:
                    waiting.insert(0, (error.described,))
            elif error.__cause__ is None:  # The mistake is known, and no shape is to blame.
                raise
    alone, several = errors[()], list(errors.values())[1]
    if str(alone) == str(several):
        raise alone
    raise InputError(f"For one series: {alone} For several: {several}") from alone.__cause__
