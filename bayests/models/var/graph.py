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

from bayests._display import label
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.containers import add_regressors
from bayests.core.graph import add_priors
from bayests.core.parameters import Parameters
from bayests.core.state_form import PILOT, StateForm
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.models.errors.graph import add_scales
from bayests.models.errors.part import Errors
from bayests.models.var import sampler
from bayests.models.var.base import as_table, carried_forward, missing_cells
from bayests.models.var.design import STACKED, VARDesign, VarParameters
from bayests.models.var.distribution import VectorAR
from bayests.models.var.kernels import forecast
from bayests.models.var.seasons import side_by_side
from bayests.samplers.target import ParameterLayout

MISSING = "y_missing"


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


def build(data: Observations, parameters: VarParameters, noise: Errors) -> pm.Model:
    """Build the model, with any missing values integrated out."""
    names, Y, W, p, constant = parameters.design.sample
    with _empty(data, parameters.design) as graph:
        variables = _add_parameters(parameters)
        VectorAR(
            "y",
            coefs=variables.get("coefs", np.zeros((1, len(names), len(names)))),
            shift=_shift(parameters.design, variables, W[p:, constant:]),
            cov=variables["cov"],
            scales=add_scales(noise, variables, "time") if noise.paths else None,
            first=Y[:p] if p else np.zeros((1, len(names))),
            observed=Y[p:].reshape(-1, *data.y.shape[1:]),
            dims=("time", "series")[: data.y.ndim],
        )
    return graph


@dataclasses.dataclass(frozen=True)
class VARForm(StateForm):
    """Each row as normal given its lags. The only states are the missing values, ``y_missing``."""

    parameters: VarParameters

    def graph(self) -> pm.Model:
        """See `StateForm`."""
        data, design = self.data, self.parameters.design
        (_, Y, W, p, constant), across = design.sample, ("series",) * data.multivariate
        with _empty(data, design) as graph:
            variables = _add_parameters(self.parameters)
            graph.add_coord("data_time", plain_times(data.times[-len(Y) :]))
            values = carried_forward(Y).reshape(-1, *data.y.shape[1:])
            given = pm.Data("y_data", values, dims=("data_time", *across))
            rows = placed = given if data.multivariate else given[:, None]
            if (cells := missing_cells(Y)).size:
                rows = placed[*cells.T].set(self._missing(cells))

            known = W[p:, constant : W.shape[1] - len(data.regressors.names)]
            terms = [*known.T]
            if data.regressors.names:
                graph.add_coord("regressor_time", plain_times(data.times))
                columns = add_regressors(data.regressors.names, data.X, "regressor_time")
                terms += [columns[name][-design.rows :] for name in data.regressors.names]
            W = pt.stack(terms, axis=1) if terms else known
            mean = _shift(design, variables, W)
            for lag in range(1, p + 1):
                mean += rows[p - lag : -lag] @ variables["coefs"][lag - 1].T
            if (
                cells.size
            ):  # What is observed cannot depend on a variable, so the mean moves instead.
                mean += (placed - rows)[p:]
            observed = {"observed": given[p:], "dims": ("time", *across)}
            if data.multivariate:
                pm.MvNormal("y", mean, variables["cov"], **observed)
            else:
                pm.Normal("y", mean[:, 0], pt.sqrt(variables["cov"][0, 0]), **observed)
        return graph

    def _missing(self, cells: Ints) -> Any:
        """Add the missing values, which get all their density from the rows that they enter."""
        design = self.parameters.design
        times, rough = self.data.times[-len(design.sample.Y) :], carried_forward(design.sample.Y)
        labels = [f"{self.data.names[j]} {label(times[t])}" for t, j in cells]
        pm.modelcontext(None).add_coord("missing", labels)
        return pm.CustomDist(
            MISSING,
            rough[*cells.T],
            logp=lambda value, _: pt.zeros_like(value),
            dist=lambda near, size: pm.Normal.dist(near, design.scales[cells[:, 1]], size=size),
            dims="missing",
            class_name="Flat",
        )

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """See `StateForm`."""
        systems = self.model._systems(self.data, draws)
        if not systems.cells.size:
            return {}
        times, series = systems.cells.T
        return {
            MISSING: forecast.complete(systems, int(times[0]), rng)[:, times - times[0], series]
        }

    @property
    def continued(self) -> tuple[str, ...]:
        """See `StateForm`."""
        return (
            ("y_data", MISSING) if np.isnan(self.parameters.design.sample.Y).any() else ("y_data",)
        )

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """See `StateForm`."""
        systems, Y = self.model._systems(data, draw, steps), as_table(draw["y_data"][0])
        if systems.cells.size:
            Y[*systems.cells.T] = draw[MISSING][0]
        complete = systems._replace(Y=Y, cells=systems.cells[:0].copy())
        paths = forecast.simulate(complete, np.array([origin - len(data.y) + len(Y)]), steps, rng)
        return paths[0, :, 0].reshape(steps, *data.y.shape[1:])


def _empty(data: Observations, design: VARDesign) -> pm.Model:
    series = {"series": list(data.names)} if data.multivariate else {}
    return pm.Model(coords={"time": plain_times(data.times[-design.rows :])} | series)


def _add_parameters(parameters: VarParameters) -> dict[str, Any]:
    variables, design = add_priors(parameters.plain), parameters.design
    if STACKED in parameters.drawn:
        for entry in parameters.drawn.values():
            pm.modelcontext(None).add_coords({k: list(v) for k, v in entry.default.coords.items()})
        for name, value in design.named(_stacked(design, variables)).items():
            dims = tuple(parameters.own[name].default.coords)
            variables[name] = pm.Deterministic(name, value, dims=dims)
    return variables


def _shift(design: VARDesign, variables: dict[str, Any], terms: Any) -> Any:
    """Give the part of the mean (time, series) that the lagged values leave."""
    shift = pt.zeros((design.rows, len(design.sample.names))) + variables.get("intercept", 0.0)
    if design.shifts.size:
        shift += design.shifts[design.sample.lags :] @ side_by_side(variables["coefs"]).T
    return shift + terms @ variables["beta"].T if "beta" in variables else shift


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
    pilot, table = sampler.run(design, PILOT)[0], design.table
    cov, h, k = pilot.cov[0].mean(axis=0), np.median(pilot.h[0], axis=0), table.free.size
    sd, XX = np.sqrt(np.diag(cov)), design.products()[:k, :k]
    roots = np.empty((len(sd), k, k))
    for j, own in enumerate(sd**2):
        prior = design.precision(h, j) / (own if design.prior.conjugate else 1)
        roots[j] = np.linalg.inv(np.linalg.cholesky(prior + XX / own)).T
    centre = table.mean[:, table.free] + pilot.D[0].mean(axis=0)
    return Whitening(centre, roots, np.linalg.cholesky(cov / np.outer(sd, sd)))
