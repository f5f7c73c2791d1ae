"""Each family's ``cases.py`` gives rows, as ``CASES``. A contract test runs over all that it can.

Rows of several series go in ``MULTIVARIATE``, for test_multivariate.py. Further rows for
test_calibration.py and test_graphs.py alone go in ``CALIBRATED``.
"""

import importlib

import pytest

from tests.support import ROOT

CASES, MULTIVARIATE, CALIBRATED = {}, {}, {}
for path in sorted(ROOT.glob("tests/models/*/cases.py")):
    rows = importlib.import_module(f"tests.models.{path.parent.name}.cases")
    CASES |= getattr(rows, "CASES", {})
    MULTIVARIATE |= getattr(rows, "MULTIVARIATE", {})
    CALIBRATED |= getattr(rows, "CALIBRATED", {})
ROWS = CASES | MULTIVARIATE | CALIBRATED


_FITS = {}


def fitted(case, sampler=None, seed=1):
    """Give a row's fit to its own data, on one core. Tests share it, since a fit never changes."""
    sampler = sampler or case.model.samplers[0]
    if (key := (id(case), sampler, seed)) not in _FITS:
        _FITS[key] = case.fit(sampler=sampler, seed=seed, cores=1)
    return _FITS[key]


def _models(wanted):
    rows = {name: case for name, case in CASES.items() if wanted(case)}
    return pytest.mark.parametrize("case", rows.values(), ids=rows)


every_model = _models(lambda case: True)
every_joint_model = pytest.mark.parametrize("case", MULTIVARIATE.values(), ids=MULTIVARIATE)
every_row = pytest.mark.parametrize("case", ROWS.values(), ids=ROWS)
_densities = {case.density: case for case in ROWS.values()}
with_own_density = pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=type(case.model).__name__) for own, case in _densities.items() if own],
)
closed_form = _models(lambda case: not case.latent)
with_nuts = _models(lambda case: "nuts" in case.model.samplers)
differentiable = _models(lambda case: not case.latent and "nuts" in case.model.samplers)
transformed = _models(lambda case: not (case.linked or case.untransformed))
scale_free = _models(lambda case: case.scale_free and not case.model.traits.counts)
continuous = _models(lambda case: not case.model.traits.counts)
no_closed_form = _models(lambda case: case.oracle is not None)
# A sweep that needs states as well has its joint test among the model's own tests.
collapsed_sweeps = _models(lambda case: not case.latent and "gibbs" in case.model.samplers)
compiled_samplers = pytest.mark.parametrize(
    ("case", "sampler"),
    [
        pytest.param(case, sampler, id=f"{name}-{sampler}")
        for name, case in CASES.items()
        for sampler in case.model.samplers
        if sampler != "nuts"
    ],
)
