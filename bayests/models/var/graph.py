"""The PyMC model of a VAR. Imports PyMC.

The lags of series in levels are nearly collinear, so their coefficients lie along thin ridges that
no diagonal mass matrix fits. The stacked coefficients therefore have a linear transform, under
which a rough normal approximation to their posterior is standard. It changes no density.
"""

import dataclasses
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayests._typing import Floats
from bayests.core.graph import add_priors
from bayests.core.parameters import Parameters
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.models.var import sampler
from bayests.models.var.design import STACKED, VARDesign, VarParameters
from bayests.models.var.distribution import VectorAR
from bayests.models.var.seasons import side_by_side
from bayests.samplers.settings import Settings
from bayests.samplers.target import ParameterLayout

_PILOT = Settings("auto", 200, 200, 1, 1, seed=0, target_accept=0.9, cores=1, progress=False)


class Whitening(Transform):
    """Row j of the coefficients is ``centre[j] + roots[j] @ (mixing @ z)[j]``."""

    name = "white"
    ndim_supp = 2

    def __init__(self, centre: Floats, roots: Floats, mixing: Floats) -> None:
        self.centre, self.roots, self.mixing = centre, roots, mixing

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Give the coefficients."""
        return self.centre + (self.roots * (self.mixing @ value)[..., None, :]).sum(axis=-1)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Give z."""
        mixed = (np.linalg.inv(self.roots) * (value - self.centre)[..., None, :]).sum(axis=-1)
        return np.linalg.inv(self.mixing) @ mixed

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Give the log Jacobian, a constant."""
        total = np.linalg.slogdet(self.roots)[1].sum()
        return pt.as_tensor(total + self.centre.shape[1] * np.linalg.slogdet(self.mixing)[1])


def build(data: Observations, parameters: VarParameters) -> pm.Model:
    """Build the model."""
    design = parameters.design
    names, Y, W, p, constant = design.sample
    times = plain_times(data.times[len(data.y) - design.rows :])
    axes = {"time": times} | ({"series": list(names)} if data.multivariate else {})
    with pm.Model(coords=axes) as graph:
        variables = add_priors(parameters.plain)
        if STACKED in parameters.drawn:
            for entry in parameters.drawn.values():
                graph.add_coords({k: list(v) for k, v in entry.default.coords.items()})
            for name, value in design.named(_stacked(design, variables)).items():
                dims = tuple(parameters.own[name].default.coords)
                variables[name] = pm.Deterministic(name, value, dims=dims)
        shift = pt.zeros((design.rows, len(names))) + variables.get("intercept", 0.0)
        if "beta" in variables:
            shift += W[p:, constant:] @ variables["beta"].T
        if design.shifts.size:
            shift += design.shifts[p:] @ side_by_side(variables["coefs"]).T
        shape = (-1, len(names)) if data.multivariate else (-1,)
        VectorAR(
            "y",
            coefs=variables.get("coefs", np.zeros((1, len(names), len(names)))),
            shift=shift,
            cov=variables["cov"],
            first=Y[:p] if p else np.zeros((1, len(names))),
            observed=Y[p:].reshape(shape),
            dims=tuple(axes),
        )
    return graph


def layout(parameters: VarParameters) -> ParameterLayout:
    """Lay out the free variables of the model, for NUTS."""
    free = dict(parameters.plain.own)
    if "cov" in parameters.drawn:
        guess = np.diag(parameters.design.scales**2)
        near = dataclasses.replace(free["cov"].default, guess=guess)
        free["cov"] = free["cov"]._replace(default=near)
    free |= {name: entry for name, entry in parameters.drawn.items() if name == STACKED}
    return dataclasses.replace(Parameters(free).layout(), drawn=tuple(parameters.drawn))


def _stacked(design: VARDesign, variables: dict[str, Any]) -> Any:
    kernel_prior, mean = design.kernel_prior, design.table.mean[:, design.table.free]
    fixed = design.prior._hyperparameters
    h = pt.stack([variables[k] if k in variables else np.array(fixed[k], float) for k in fixed])
    lagged = np.arange(mean.shape[1]) < kernel_prior.tight
    variance = (kernel_prior.sd * pt.switch(lagged, h[0], np.float64(1))) ** 2
    options = {"dims": ("equation", f"{STACKED}_entry"), "default_transform": _whitening(design)}
    if not kernel_prior.conjugate and not kernel_prior.kinds.size:
        return pm.Normal(STACKED, mean, pt.sqrt(variance), **options)

    identity = np.eye(mean.shape[1])
    covariance = variance[:, None] * identity
    if kernel_prior.kinds.size:
        dummies = (
            kernel_prior.dummies / (kernel_prior.s[:, None] * h[kernel_prior.kinds])[..., None]
        )
        precision = identity / variance[:, None] + dummies.mT @ dummies
        root = pt.linalg.solve_triangular(pt.linalg.cholesky(precision), identity, lower=True)
        covariance = root.mT @ root
    if kernel_prior.conjugate:
        return pm.MatrixNormal(STACKED, mean, variables["cov"], colcov=covariance[0], **options)
    return pm.MvNormal(STACKED, mean, covariance, **options)


def _whitening(design: VARDesign) -> Whitening:
    pilot, table = sampler.run(design, _PILOT), design.table
    cov, h, k = pilot.cov[0].mean(axis=0), np.median(pilot.h[0], axis=0), table.free.size
    sd, XX = np.sqrt(np.diag(cov)), design.products()[:k, :k]
    roots = np.empty((len(sd), k, k))
    for j, own in enumerate(sd**2):
        prior = design.precision(h, j) / (own if design.prior.conjugate else 1)
        roots[j] = np.linalg.inv(np.linalg.cholesky(prior + XX / own)).T
    centre = table.mean[:, table.free] + pilot.D[0].mean(axis=0)
    return Whitening(centre, roots, np.linalg.cholesky(cov / np.outer(sd, sd)))
