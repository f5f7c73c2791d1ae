"""Each file here gives rows, as ``CASES``. Every contract test runs over all that it can."""

import importlib
import pkgutil

import pytest

CASES = {}
for module in pkgutil.iter_modules(__path__):
    CASES |= getattr(importlib.import_module(f"{__name__}.{module.name}"), "CASES", {})


def _row(name, case, *more, slow=False):
    marks = [pytest.mark.slow] if slow or case.slow else []
    return pytest.param(case, *more, id="-".join([name, *more]), marks=marks)


def _models(wanted):
    return pytest.mark.parametrize("case", [_row(k, c) for k, c in CASES.items() if wanted(c)])


every_model = _models(lambda case: True)
closed_form = _models(lambda case: case.oracle is None)
no_closed_form = _models(lambda case: case.oracle is not None)
every_model_but_slow_if_latent = pytest.mark.parametrize(
    "case", [_row(name, case, slow=case.oracle is not None) for name, case in CASES.items()]
)
# A sweep that needs states as well has its joint test among the model's own tests.
collapsed_sweeps = _models(lambda case: case.oracle is None and "gibbs" in case.model.samplers)
compiled_samplers = pytest.mark.parametrize(
    ("case", "sampler"),
    [
        _row(name, case, sampler)
        for name, case in CASES.items()
        for sampler in case.model.samplers
        if sampler != "nuts"
    ],
)
