"""arch's negative log-likelihood for GARCH, GJR and TARCH (1, 1), with analytic derivatives.

With shocks e_t = y_t - mu - phi * x_t, the state s_t is the variance (power 2) or the standard
deviation (power 1):

    s_t = omega + (alpha + gamma * [e_(t-1) < 0]) * |e_(t-1)| ** power + beta * s_(t-1)

The seventh parameter is 1 / nu, in which Student's t likelihood is nearly quadratic; 0 stands for
the normal distribution. Second derivatives of the state enter only through one weighted sum, so a
backward recursion of the weights replaces a forward recursion for each pair of parameters.
"""

import math

import numpy as np

from ..._compile import Floats, kernel
from ._sums import dot, dot3, total

MU, PHI, OMEGA, ALPHA, GAMMA, BETA, INVERSE_NU = range(7)

# Rows of the work array. Rows 0 to 5 hold the state's derivative by each parameter.
SHOCK, STATE, RATIO, BY_S, BY_SS, BY_E, BY_EE, BY_ES, BY_SN, BY_EN, ADJOINT, SCRATCH = range(6, 18)
NEGATIVE, SLOPE = 18, 19
WORK_ROWS = 20


@kernel
def _sum_of_logs(values: Floats) -> float:
    """Take one logarithm per 24 values, which lie in [1e-10, 1e12] and so cannot overflow."""
    result = 0.0
    whole = len(values) // 24
    for group in range(whole):
        # Separate products, so that no multiplication waits for the one before.
        one, two, three = 1.0, 1.0, 1.0
        for t in range(24 * group, 24 * group + 8):
            one *= values[np.uint64(t)]
            two *= values[np.uint64(t + 8)]
            three *= values[np.uint64(t + 16)]
        result += math.log(one * two * three)
    product = 1.0
    for t in range(24 * whole, len(values)):
        product *= values[t]
    return result + math.log(product)


@kernel
def _digamma_trigamma(x: float) -> tuple[float, float]:
    """Shift the argument above 10, then use the asymptotic series."""
    digamma, trigamma = 0.0, 0.0
    while x < 10.0:
        digamma -= 1.0 / x
        trigamma += 1.0 / (x * x)
        x += 1.0
    r = 1.0 / (x * x)
    digamma += math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    trigamma += 0.5 * r + (1.0 + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))) / x
    return digamma, trigamma


@kernel
def by_nu(nu: float, n: int, logs: float, once: float, twice: float) -> tuple[float, float]:
    """Return the negative log-likelihood's first two derivatives by nu.

    With u the squared residuals and k = nu - 2, the last three arguments are the sums over days of
    ln(1 + u / k), u / (k + u) and u / (k + u) ** 2.
    """
    k = nu - 2.0
    digamma_up, trigamma_up = _digamma_trigamma(0.5 * nu + 0.5)
    digamma, trigamma = _digamma_trigamma(0.5 * nu)
    first = 0.5 * logs
    first -= 0.5 * (nu + 1.0) * once / k + 0.5 * n * (digamma_up - digamma - 1.0 / k)
    second = -once / k + 0.5 * (nu + 1.0) * (twice / k + once / (k * k))
    second -= n * (0.25 * (trigamma_up - trigamma) + 0.5 / (k * k))
    return first, second


@kernel
def negative_log_likelihood(
    point: Floats, y: Floats, x: Floats, squared: bool, backcast: float, work: Floats
) -> float:
    """Return minus the log-likelihood of a window.

    Parameters
    ----------
    point
        (7,): mu, phi, omega, alpha, gamma, beta and 1 / nu.
    y, x
        (days,): the standardised returns, and those of the day before, which phi multiplies.
    squared
        Whether the state is the variance, and not the standard deviation.
    backcast
        What stands for both the state and |shock| ** power before the first day.
    work
        (WORK_ROWS, days): receives the shocks and states, which `derivatives` then reads.
    """
    n = len(y)
    shock, state, ratio, scratch = work[SHOCK], work[STATE], work[RATIO], work[SCRATCH]
    mu, phi, omega, alpha = point[MU], point[PHI], point[OMEGA], point[ALPHA]
    gamma, beta = point[GAMMA], point[BETA]
    for t in range(n):
        e = y[t] - mu - phi * x[t]
        shock[t] = e
        weight = alpha + gamma if e < 0.0 else alpha
        scratch[t] = omega + weight * (e * e if squared else abs(e))
    s = omega + (alpha + 0.5 * gamma + beta) * backcast
    # Two days at a step, which halves the time that each sum waits for the one before.
    for pair in range(n // 2):
        today, tomorrow = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        state[today], state[tomorrow] = s, scratch[today] + beta * s
        s = (scratch[tomorrow] + beta * scratch[today]) + (beta * beta) * s
    if n % 2:
        state[n - 1] = s
    for t in range(n):
        ratio[t] = shock[t] * shock[t] / (state[t] * state[t] if not squared else state[t])
    value = _sum_of_logs(state) * (0.5 if squared else 1.0)
    if point[INVERSE_NU] == 0.0:
        return value + 0.5 * (total(ratio) + n * math.log(2.0 * math.pi))
    nu = 1.0 / point[INVERSE_NU]
    inverse = 1.0 / (nu - 2.0)
    for t in range(n):
        scratch[t] = 1.0 + ratio[t] * inverse
    constant = math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu)
    constant -= 0.5 * math.log(math.pi * (nu - 2.0))
    return value + 0.5 * (nu + 1.0) * _sum_of_logs(scratch) - n * constant


@kernel
def _normal_terms(squared: bool, work: Floats) -> None:
    """Differentiate each day's term by its state s and its shock e."""
    shock, state, ratio = work[SHOCK], work[STATE], work[RATIO]
    by_s, by_ss, by_e, by_ee, by_es = work[BY_S], work[BY_SS], work[BY_E], work[BY_EE], work[BY_ES]
    m = 1.0 if squared else 2.0
    for t in range(len(shock)):
        inverse = 1.0 / state[t]
        by_ee[t] = inverse if squared else inverse * inverse
        by_s[t] = 0.5 * m * (1.0 - ratio[t]) * inverse
        by_ss[t] = 0.5 * m * (m * ratio[t] - 1.0 + ratio[t]) * inverse * inverse
        by_e[t] = shock[t] * by_ee[t]
        by_es[t] = -m * by_e[t] * inverse


@kernel
def _student_terms(nu: float, squared: bool, work: Floats) -> tuple[float, float]:
    """Do the same for Student's t, and return the first two derivatives of the sum by nu."""
    shock, state, ratio = work[SHOCK], work[STATE], work[RATIO]
    by_s, by_ss, by_e, by_ee, by_es = work[BY_S], work[BY_SS], work[BY_E], work[BY_EE], work[BY_ES]
    by_sn, by_en, scratch = work[BY_SN], work[BY_EN], work[SCRATCH]
    n, k, m = len(shock), nu - 2.0, 1.0 if squared else 2.0
    logs = _sum_of_logs(scratch)
    for t in range(n):
        scratch[t] = 1.0 / (k + ratio[t])
    for t in range(n):
        inverse, u, r = 1.0 / state[t], ratio[t], scratch[t]
        w = (nu + 1.0) * r
        by_s[t] = 0.5 * m * (1.0 - w * u) * inverse
        by_ss[t] = 0.5 * m * (m * w * u * (1.0 - r * u) - 1.0 + w * u) * inverse * inverse
        by_sn[t] = -0.5 * m * u * r * (1.0 - w) * inverse
    for t in range(n):
        inverse, u, r = 1.0 / state[t], ratio[t], scratch[t]
        w, precision = (nu + 1.0) * r, inverse if squared else inverse * inverse
        by_e[t] = w * shock[t] * precision
        by_ee[t] = w * precision * (1.0 - 2.0 * r * u)
        by_es[t] = -m * w * shock[t] * precision * (1.0 - r * u) * inverse
        by_en[t] = shock[t] * precision * r * (1.0 - w)
    return by_nu(nu, n, logs, dot(ratio, scratch), dot3(ratio, scratch, scratch))


@kernel
def _state_derivatives(
    point: Floats, x: Floats, wide: bool, squared: bool, backcast: float, work: Floats
) -> None:
    """Differentiate each state by the parameters, but by phi and gamma only if `wide`."""
    shock, state, by_s, adjoint = work[SHOCK], work[STATE], work[BY_S], work[ADJOINT]
    rows = work[MU], work[PHI], work[OMEGA], work[ALPHA], work[GAMMA], work[BETA]
    alpha, gamma, beta = point[ALPHA], point[GAMMA], point[BETA]
    n, later = len(shock), 0.0
    mu_, phi_, omega_, alpha_, gamma_, beta_ = 0.0, 0.0, 1.0, backcast, 0.5 * backcast, backcast
    # What each day adds to the recursions is found first, since vector instructions can do that.
    sizes, slopes, negative = work[SCRATCH], work[SLOPE], work[NEGATIVE]
    for t in range(n):
        e = shock[t]
        sign = math.copysign(1.0, e)
        negative[t] = below = 0.5 - 0.5 * sign
        slopes[t] = (alpha + gamma * below) * (2.0 * e if squared else sign)
        sizes[t] = e * e if squared else abs(e)
    for t in range(n):
        size, slope = sizes[t], slopes[t]
        rows[MU][t], rows[OMEGA][t], rows[ALPHA][t], rows[BETA][t] = mu_, omega_, alpha_, beta_
        mu_, omega_ = beta * mu_ - slope, beta * omega_ + 1.0
        alpha_, beta_ = beta * alpha_ + size, beta * beta_ + state[t]
        if wide:
            rows[PHI][t], rows[GAMMA][t] = phi_, gamma_
            phi_, gamma_ = beta * phi_ - slope * x[t], beta * gamma_ + size * negative[t]
        # adjoint[t] is the total effect of the state of day t + 1 on the negative log-likelihood.
        back = np.uint64(n - 1 - t)
        adjoint[back] = later
        later = by_s[back] + beta * later


@kernel
def _mean_terms(
    point: Floats, free: Floats, x: Floats, squared: bool, work: Floats, hessian: Floats
) -> None:
    """Add the curvature that reaches the state through the shocks' dependence on the mean."""
    shock, adjoint = work[SHOCK], work[ADJOINT]
    negative, slope, curvature = work[NEGATIVE], work[SLOPE], work[SCRATCH]
    alpha, gamma, lagged = point[ALPHA], point[GAMMA], free[PHI] > 0.0
    for t in range(len(shock)):
        slope[t] = adjoint[t] * (2.0 * shock[t] if squared else math.copysign(1.0, shock[t]))
    hessian[MU, ALPHA] -= total(slope)
    if free[GAMMA]:
        hessian[MU, GAMMA] -= dot(slope, negative)
    if lagged:
        hessian[PHI, ALPHA] -= dot(slope, x)
        hessian[PHI, GAMMA] -= dot3(slope, negative, x)
    if squared:
        for t in range(len(shock)):
            curvature[t] = 2.0 * adjoint[t] * (alpha + gamma * negative[t])
        hessian[MU, MU] += total(curvature)
        if lagged:
            hessian[MU, PHI] += dot(curvature, x)
            hessian[PHI, PHI] += dot3(curvature, x, x)


@kernel
def derivatives(
    point: Floats,
    free: Floats,
    y: Floats,
    x: Floats,
    squared: bool,
    backcast: float,
    work: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Fill the gradient and Hessian, just after `negative_log_likelihood` at the same point.

    `free` is 1 for a parameter that is estimated and 0 for one that is held. A held parameter
    gets a zero gradient and a row of the identity matrix.
    """
    student = point[INVERSE_NU] > 0.0
    nu = 1.0 / point[INVERSE_NU]
    first, second = 0.0, 0.0
    if student:
        first, second = _student_terms(nu, squared, work)
    else:
        _normal_terms(squared, work)
    _state_derivatives(point, x, free[PHI] + free[GAMMA] > 0.0, squared, backcast, work)
    for i in range(7):
        gradient[i] = 0.0
        for j in range(7):
            hessian[i, j] = 0.0
    for i in range(6):
        if not free[i]:
            continue
        gradient[i] = dot(work[BY_S], work[i])
        for j in range(i, 6):
            if free[j]:
                hessian[i, j] = dot3(work[BY_SS], work[i], work[j])
        hessian[i, BETA] += dot(work[ADJOINT], work[i]) * (2.0 if i == BETA else 1.0)
        if free[MU]:
            hessian[MU, i] -= dot(work[BY_ES], work[i]) * (2.0 if i == MU else 1.0)
        if free[PHI]:
            cross = dot3(work[BY_ES], work[i], x) * (2.0 if i == PHI else 1.0)
            hessian[min(i, PHI), max(i, PHI)] -= cross
        if student:
            hessian[i, INVERSE_NU] = dot(work[BY_SN], work[i])
    if free[MU]:
        _mean_terms(point, free, x, squared, work, hessian)
        gradient[MU] -= total(work[BY_E])
        hessian[MU, MU] += total(work[BY_EE])
        if student:
            hessian[MU, INVERSE_NU] -= total(work[BY_EN])
    if free[PHI]:
        gradient[PHI] -= dot(work[BY_E], x)
        hessian[MU, PHI] += dot(work[BY_EE], x)
        hessian[PHI, PHI] += dot3(work[BY_EE], x, x)
        if student:
            hessian[PHI, INVERSE_NU] -= dot(work[BY_EN], x)
    if student:
        gradient[INVERSE_NU] = -nu * nu * first
        for i in range(6):
            hessian[i, INVERSE_NU] *= -nu * nu
        hessian[INVERSE_NU, INVERSE_NU] = nu * nu * nu * (nu * second + 2.0 * first)
    for i in range(7):
        for j in range(i, 7):
            if not (free[i] and free[j]):
                hessian[i, j] = 1.0 if i == j else 0.0
            hessian[j, i] = hessian[i, j]
