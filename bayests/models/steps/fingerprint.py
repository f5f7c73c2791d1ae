"""A digest of what a definition says, which a change of spelling or of comments leaves alone."""

import hashlib
import re
from collections.abc import Sequence

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.type import TensorType

from bayests.models.steps.symbols import Tensor
from bayests.models.steps.tracing import Traced

_ADDRESS = re.compile(r"0x[0-9a-f]+")


def fingerprint(trace: Traced) -> str:
    """Digest the graphs of a definition, and the names by which its data and draws are matched."""
    priors = trace.priors
    graphs = [priors.log_density, *priors.deterministic.values(), trace.law, trace.log_density]
    for dynamics in (trace.start, trace.advance):
        graphs += [*dynamics.random, *(x.log_density for x in dynamics.innovations)]
    summaries = dict(zip(trace.summaries, _digests([*trace.summaries.values()], {}), strict=True))
    names = (sorted(trace.coords), trace.lags, trace.regressors, trace.sizes)
    return _digest(names, _digests(graphs, summaries))[:16]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _digests(outputs: Sequence[Tensor], known: dict[Tensor, str]) -> list[str]:
    """Digest each variable from its operation and the digests of its inputs."""
    found = dict(known)

    def of(x: Tensor) -> str:
        if x in found:
            return found[x]
        if isinstance(x, Constant):
            return _digest(x.data.tolist() if isinstance(x.data, np.ndarray) else x.data)
        if isinstance(x, SharedVariable) and isinstance(x.type, TensorType):
            return _digest(x.get_value().tolist())
        return _digest(x.name if hasattr(x.tag, "batch") else None, str(x.type))

    for node in toposort(outputs):
        op = [type(node.op).__name__, _ADDRESS.sub("", str(node.op))]
        if (inner := getattr(node.op, "fgraph", None)) is not None:
            op += _digests(inner.outputs, {x: str(i) for i, x in enumerate(inner.inputs)})
        whole = _digest(op, [of(x) for x in node.inputs])
        found |= {x: f"{whole}{i}" for i, x in enumerate(node.outputs)}
    return [of(x) for x in outputs]
