"""Each file here gives rows, as ``CASES``. Every contract test runs over all of them."""

import importlib
import pkgutil

import pytest

CASES = {}
for module in pkgutil.iter_modules(__path__):
    CASES |= getattr(importlib.import_module(f"{__name__}.{module.name}"), "CASES", {})

every_model = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
compiled_samplers = pytest.mark.parametrize(
    ("case", "sampler"),
    [
        pytest.param(case, sampler, id=f"{name}-{sampler}")
        for name, case in CASES.items()
        for sampler in case.model.samplers
        if sampler != "nuts"
    ],
)
