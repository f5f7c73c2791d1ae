import dataclasses
from collections.abc import Callable

import bayests as bt
from tests.support import prices


@dataclasses.dataclass(frozen=True)
class Case:
    model: bt.Model
    proper: dict  # priors that do not depend on the data, under which simulation is tame
    states: tuple[str, ...] = ()
    data: Callable = prices

    def but(self, **changes):
        return dataclasses.replace(self.model, **changes)
