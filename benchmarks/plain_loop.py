"""The textbook GARCH-EVT forecast as a plain loop over arch and scipy: what we measure against."""

import numpy as np
from arch import arch_model
from scipy import stats

WINDOW, EXCESSES = 1000, 100
TAILS = 1 - np.array([0.95, 0.975, 0.99])


def forecast_day(losses: np.ndarray, day: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the next day's VaR and ES from the window that ends at position `day`."""
    fit = arch_model(100 * losses[day + 1 - WINDOW : day + 1], rescale=False).fit(disp="off")
    volatility = fit.forecast(horizon=1).variance.iloc[-1, 0] ** 0.5
    residuals = np.sort(fit.std_resid)
    threshold = residuals[-EXCESSES - 1]
    xi, _, sigma = stats.genpareto.fit(residuals[-EXCESSES:] - threshold, floc=0)
    var = threshold + stats.genpareto.isf(TAILS * WINDOW / EXCESSES, xi, scale=sigma)
    es = (var + sigma - xi * threshold) / (1 - xi)
    mean = fit.params["mu"]
    return (mean + volatility * var) / 100, (mean + volatility * es) / 100
