"""Interventions, as the table that the sequential filter reads."""

import numpy as np

from bayests.models.dlm.interventions import SetPrior
from bayests.models.dlm.schedule import Schedule
from bayests.models.sequential.kernels.state import ADD_NOISE, SET_PRIOR, Events


def events_of(schedule: Schedule) -> Events:
    """Give the changes to the prior."""
    changes, n = schedule.changes(), schedule.assembly.size
    moments = [change._moments(schedule.assembly) for _, change in changes]
    return Events(
        np.array([row for row, _ in changes], np.int64),
        np.array(
            [SET_PRIOR if isinstance(x, SetPrior) else ADD_NOISE for _, x in changes], np.int64
        ),
        np.array([own[0] for own in moments]).reshape(-1, n),
        np.array([own[1] for own in moments]).reshape(-1, n),
        np.array([own[2] for own in moments]).reshape(-1, n, n),
    )
