"""The seasonal ARIMA, and the model that it implies for totals."""

from bayests.models.sarima.fit import SARIMAFit
from bayests.models.sarima.model import SARIMA

__all__ = ["SARIMA", "SARIMAFit"]
