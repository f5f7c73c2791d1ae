"""Stationary movements: a damped cycle, and an autoregression."""

from dataclasses import dataclass

import numpy as np

from bayests._limits import check_states
from bayests.core.parameters import Default, Range
from bayests.errors import InputError, check_count
from bayests.models.dlm.components.base import Block, Component, Noise, Training, Unknown
from bayests.models.dlm.kernels.likelihood import COSINE, MINUS_SINE, PLAIN, SINE
from bayests.priors import Beta, Stationary, Uniform


@dataclass(frozen=True, repr=False)
class Cycle(Component):
    """A damped wave of unknown length, kept going by noise.

    Two states turn by 2 pi / ``cycle_wavelength`` and shrink by ``cycle_decay`` at each step, with
    the noise ``sigma_cycle``. They start from their stationary law.

    Parameters
    ----------
    dynamic
        If false, there is no noise: one wave dies away. It then needs ``initial``, a prior on the
        size of that wave.
    name, initial
        See `Component`.

    Examples
    --------
    >>> model = bt.DLM(bt.Level() + bt.Cycle())
    """

    dynamic: bool = True

    def __post_init__(self) -> None:
        if self.dynamic is False and (self.initial is None or isinstance(self.initial, str)):
            raise InputError(
                "A Cycle that is not dynamic needs a prior on its size, as in "
                "initial=priors.Normal(0, 10). For a fixed wave of known length, use Fourier."
            )
        super().__post_init__()

    def _block(self, name: str) -> Block:
        decay, wavelength = f"{name}_decay", f"{name}_wavelength"
        forms = {(0, 0): COSINE, (0, 1): SINE, (1, 0): MINUS_SINE, (1, 1): COSINE}
        return Block(
            F=[1.0, 0.0],
            G=np.zeros((2, 2)),
            states={name: np.eye(2)[0]},
            noises={name: Noise([0, 1], 2.5)} if self.dynamic else {},
            start=["stationary"] * 2,
            unknowns=[Unknown(*at, form, decay, second=wavelength) for at, form in forms.items()],
            ranges={wavelength: Range(2.0), decay: Range(0.0, 1.0)},
        )

    def _defaults(self, name: str, training: Training) -> dict[str, Default]:
        longest = max(len(training.y) / 2, 4.0)
        return {
            f"{name}_wavelength": Default(Uniform(2, longest), _peak(training, longest), 2.0),
            f"{name}_decay": Default(Beta(4, 1), 0.85),
        }


def _peak(training: Training, longest: float) -> float:
    """Give the wavelength at which the periodogram of the series, less a line, is highest."""
    time = np.flatnonzero(~np.isnan(training.y))
    rest = np.zeros(len(training.y))
    rest[time] = training.y[time] - np.polyval(np.polyfit(time, training.y[time], 1), time)
    power, frequency = np.abs(np.fft.rfft(rest)), np.fft.rfftfreq(len(rest))
    allowed = (frequency > 1 / longest) & (frequency < 0.5)
    return float(1 / frequency[allowed][power[allowed].argmax()]) if allowed.any() else 3.0


@dataclass(frozen=True, repr=False)
class AR(Component):
    """A stationary autoregression with mean zero, the coefficients ``ar`` and noise ``sigma_ar``.

    Parameters
    ----------
    p
        The number of lags.
    name, initial
        See `Component`. The states are the latest p values, newest first.

    Examples
    --------
    >>> model = bt.DLM(bt.Level() + bt.AR(2))
    """

    p: int = 1

    def __post_init__(self) -> None:
        self._set("p", check_states(check_count("p", self.p)))
        super().__post_init__()

    def _block(self, name: str) -> Block:
        first = np.eye(self.p)[0]
        return Block(
            F=first.tolist(),
            G=np.eye(self.p, k=-1),
            states={name: first},
            noises={name: Noise([0], 2.5)},
            start=["stationary"] * self.p,
            unknowns=[Unknown(0, lag, PLAIN, name, offset=lag) for lag in range(self.p)],
            ranges={name: Range(joint=Stationary)},
        )

    def _defaults(self, name: str, training: Training) -> dict[str, Default]:
        lags = {f"{name}_lag": range(1, self.p + 1)}
        return {name: Default(Stationary(), 0.5 * np.eye(self.p)[0], coords=lags)}
