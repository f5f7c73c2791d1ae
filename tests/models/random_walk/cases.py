import bayests as bt
from bayests.priors import Gamma, Student
from tests.contract.case import Case

CASES = {
    "walk": Case(
        bt.RandomWalk(drift=True, transform="log"),
        {"sigma": Gamma(4, 4), "drift": Student(5, 0.2, 0.5)},
        slow=(),
    ),
}
