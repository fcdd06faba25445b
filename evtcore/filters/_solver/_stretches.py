"""The likelihood of `_likelihood.py` on vector instructions, with different rounding.

The window is cut into stretches that run side by side, in lanes. So each recursion runs twice:
from zero, to learn the value with which it enters each stretch, and then from that value.
"""

import math

import numpy as np

from ..._compile import Floats, kernel
from ._lanes import (
    LANES,
    absolute,
    add_to,
    by_sign,
    carried_back,
    carried_forward,
    exponent,
    load,
    mantissa,
    product,
    spread,
    store,
    total,
)
from ._likelihood import ALPHA, BETA, GAMMA, INVERSE_NU, MU, OMEGA, PHI, by_nu

# Rows of the work array. Rows 0 to 6 hold the sums for the Hessian. REAL is 1 on the window's days,
# and 0 on those that pad its end. There SHOCK and INVERSE (of the state) are 0 too, and with them
# every term of the derivatives.
_GRADIENT, Y, X, REAL, SHOCK, STATE, INVERSE, TAIL, ADJOINT = range(7, 16)
# A product of this many states, which lie in [1e-10, 1e12], cannot overflow.
_FACTORS = 16


@kernel
def laid_out(y: Floats, x: Floats) -> Floats:
    """Return a work array that holds the window, with one stretch of days in each lane."""
    steps = max((len(y) + LANES - 1) // LANES, 7)  # a row of sums needs seven
    # Lanes that straddle two cache lines are slower to load, and numba aligns to only half of one.
    size = (ADJOINT + 1) * steps * LANES
    memory = np.empty(size + LANES)
    skipped = -(np.intp(memory.ctypes.data) // memory.itemsize) % LANES
    work = memory[skipped : skipped + size].reshape((ADJOINT + 1, steps, LANES))
    for step in range(steps):
        for lane in range(LANES):
            t = lane * steps + step
            real = t < len(y)
            work[Y, step, lane] = y[t] if real else 0.0
            work[X, step, lane] = x[t] if real else 0.0
            work[REAL, step, lane] = real
    return work


@kernel
def shocks_and_states(work: Floats, days: int) -> tuple[Floats, Floats]:
    """Return what `negative_log_likelihood` left in the work array, in time order."""
    steps = work.shape[1]
    shocks, states = np.empty(LANES * steps), np.empty(LANES * steps)
    for step in range(steps):
        for lane in range(LANES):
            t = np.uint64(lane * steps + step)
            shocks[t], states[t] = work[SHOCK, step, lane], work[STATE, step, lane]
    return shocks[:days], states[:days]


@kernel
def negative_log_likelihood(
    point: Floats, n: int, squared: bool, backcast: float, work: Floats
) -> float:
    """Return minus the log-likelihood, as `_likelihood.negative_log_likelihood` does.

    `work` comes from `laid_out`, holds a window of `n` days, and receives its shocks and states.
    """
    mu, phi, omega, alpha = point[MU], point[PHI], point[OMEGA], point[ALPHA]
    gamma, beta, student = point[GAMMA], point[BETA], point[INVERSE_NU] > 0.0
    steps, nu, s = work.shape[1], 1.0 / point[INVERSE_NU], spread(0.0)
    for step in range(steps):
        e = (load(work, Y, step) - mu - phi * load(work, X, step)) * load(work, REAL, step)
        news = omega + by_sign(e, alpha + gamma, alpha) * (e * e if squared else absolute(e))
        store(work, SHOCK, step, e)
        store(work, STATE, step, news)
        s = news + beta * s
    first = omega + (alpha + 0.5 * gamma + beta) * backcast
    s = carried_forward(s, first, math.pow(beta, float(steps)))
    # A sum of logarithms is taken as one logarithm of a product, whose exponent is kept apart.
    states, state_powers, tails, tail_powers = spread(1.0), spread(0.0), spread(1.0), spread(0.0)
    ratios, per_ratio = spread(0.0), 1.0 / (nu - 2.0)
    for group in range(0, steps, _FACTORS):
        for step in range(group, min(group + _FACTORS, steps)):
            e, real, news = load(work, SHOCK, step), load(work, REAL, step), load(work, STATE, step)
            inverse = real / s
            store(work, STATE, step, s)
            store(work, INVERSE, step, inverse)
            ratio = e * e * (inverse if squared else inverse * inverse)
            states *= s * real + (1.0 - real)
            if student:
                tails *= 1.0 + ratio * per_ratio
            else:
                ratios += ratio
            s = news + beta * s
        states, state_powers = mantissa(states), state_powers + exponent(states)
        tails, tail_powers = mantissa(tails), tail_powers + exponent(tails)
    value = math.log(product(states)) + math.log(2.0) * total(state_powers)
    value *= 0.5 if squared else 1.0
    if not student:
        return value + 0.5 * (total(ratios) + n * math.log(2.0 * math.pi))
    logs = math.log(product(tails)) + math.log(2.0) * total(tail_powers)
    constant = math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu)
    constant -= 0.5 * math.log(math.pi * (nu - 2.0))
    return value + 0.5 * (nu + 1.0) * logs - n * constant


@kernel
def _tail_terms(nu: float, n: int, squared: bool, work: Floats) -> tuple[float, float]:
    """Store 1 / (nu - 2 + squared residual), and return the two derivatives by nu."""
    steps, k = work.shape[1], nu - 2.0
    tails, powers, once, twice = spread(1.0), spread(0.0), spread(0.0), spread(0.0)
    for group in range(0, steps, _FACTORS):
        for step in range(group, min(group + _FACTORS, steps)):
            e, inverse = load(work, SHOCK, step), load(work, INVERSE, step)
            u = e * e * (inverse if squared else inverse * inverse)
            r = 1.0 / (k + u)
            store(work, TAIL, step, r)
            tails *= 1.0 + u * (1.0 / k)
            once += u * r
            twice += u * r * r
        tails, powers = mantissa(tails), powers + exponent(tails)
    logs = math.log(product(tails)) + math.log(2.0) * total(powers)
    return by_nu(nu, n, logs, total(once), total(twice))


@kernel
def _adjoint(point: Floats, squared: bool, work: Floats) -> None:
    """Store each day's total effect of the next day's state on the negative log-likelihood."""
    beta, student, nu = point[BETA], point[INVERSE_NU] > 0.0, 1.0 / point[INVERSE_NU]
    steps, later = work.shape[1], spread(0.0)
    for step in range(steps - 1, -1, -1):
        e, inverse = load(work, SHOCK, step), load(work, INVERSE, step)
        u = e * e * (inverse if squared else inverse * inverse)
        if student:
            u *= (nu + 1.0) * load(work, TAIL, step)
        by_s = (0.5 if squared else 1.0) * (1.0 - u) * inverse
        store(work, ADJOINT, step, by_s)
        later = by_s + beta * later
    later = carried_back(later, 0.0, math.pow(beta, float(steps)))
    for step in range(steps - 1, -1, -1):
        by_s = load(work, ADJOINT, step)
        store(work, ADJOINT, step, later)
        later = by_s + beta * later


@kernel
def _sum_terms(point: Floats, free: Floats, squared: bool, backcast: float, work: Floats) -> None:
    """Sum, by lane, the Hessian's upper triangle and the gradient. The last column is by nu.

    `by_s`, `by_es` and so on differentiate a day's term by its state s, its shock e and nu.
    `mu_`, `phi_` and so on differentiate the state by that parameter. `u` is the squared residual
    and `u_curved` its counterpart in the second derivative, both weighted under Student's t.
    """
    alpha, gamma, beta, nu = point[ALPHA], point[GAMMA], point[BETA], 1.0 / point[INVERSE_NU]
    student, asymmetric, lagged = point[INVERSE_NU] > 0.0, free[GAMMA] > 0.0, free[PHI] > 0.0
    steps, m = work.shape[1], 1.0 if squared else 2.0
    mu_ = phi_ = omega_ = alpha_ = gamma_ = beta_ = spread(0.0)
    for step in range(steps):
        e = load(work, SHOCK, step)
        size = e * e if squared else absolute(e)
        slope = by_sign(e, alpha + gamma, alpha) * (e + e if squared else by_sign(e, -1.0, 1.0))
        mu_, omega_, alpha_ = beta * mu_ - slope, beta * omega_ + 1.0, beta * alpha_ + size
        beta_ = beta * beta_ + load(work, STATE, step)
        if asymmetric or lagged:
            gamma_ = beta * gamma_ + size * by_sign(e, 1.0, 0.0)
            phi_ = beta * phi_ - slope * load(work, X, step)
    decay = math.pow(beta, float(steps))
    mu_, phi_ = carried_forward(mu_, 0.0, decay), carried_forward(phi_, 0.0, decay)
    omega_, alpha_ = carried_forward(omega_, 1.0, decay), carried_forward(alpha_, backcast, decay)
    gamma_ = carried_forward(gamma_, 0.5 * backcast, decay)
    beta_ = carried_forward(beta_, backcast, decay)

    for i in range(_GRADIENT + 1):
        for j in range(7):
            store(work, i, j, spread(0.0))
    for step in range(steps):
        e, inverse, x = load(work, SHOCK, step), load(work, INVERSE, step), load(work, X, step)
        precision = inverse if squared else inverse * inverse
        by_e, by_ee = e * precision, precision
        u = u_curved = e * by_e
        by_es = -m * by_e * inverse
        if student:
            r = load(work, TAIL, step)
            w, rest = (nu + 1.0) * r, 1.0 - r * u
            by_en = by_e * r * (1.0 - w)
            by_sn = -0.5 * m * e * by_en * inverse
            add_to(work, MU, INVERSE_NU, by_sn * mu_ - by_en)
            add_to(work, PHI, INVERSE_NU, by_sn * phi_ - by_en * x)
            add_to(work, OMEGA, INVERSE_NU, by_sn * omega_)
            add_to(work, ALPHA, INVERSE_NU, by_sn * alpha_)
            add_to(work, GAMMA, INVERSE_NU, by_sn * gamma_)
            add_to(work, BETA, INVERSE_NU, by_sn * beta_)
            by_e, by_ee, by_es = w * by_e, w * by_ee * (rest + rest - 1.0), w * rest * by_es
            u, u_curved = w * u, w * u * rest
        by_s = 0.5 * m * (1.0 - u) * inverse
        by_ss = 0.5 * m * (m * u_curved - 1.0 + u) * inverse * inverse
        adjoint, weight = load(work, ADJOINT, step), by_sign(e, alpha + gamma, alpha)
        size = e * e if squared else absolute(e)
        slope = e + e if squared else by_sign(e, -1.0, 1.0)
        # The mean also reaches later states, through the shock.
        through_shock = adjoint * slope
        if squared:
            by_ee += (adjoint + adjoint) * weight
        with_mu, with_beta = by_ss * mu_ - by_es, by_ss * beta_ + adjoint
        with_omega, with_alpha = by_ss * omega_, by_ss * alpha_
        add_to(work, _GRADIENT, MU, by_s * mu_ - by_e)
        add_to(work, _GRADIENT, OMEGA, by_s * omega_)
        add_to(work, _GRADIENT, ALPHA, by_s * alpha_)
        add_to(work, _GRADIENT, BETA, by_s * beta_)
        add_to(work, MU, MU, (with_mu - by_es) * mu_ + by_ee)
        add_to(work, MU, OMEGA, with_mu * omega_)
        add_to(work, MU, ALPHA, with_mu * alpha_ - through_shock)
        add_to(work, MU, BETA, with_mu * beta_ + adjoint * mu_)
        add_to(work, OMEGA, OMEGA, with_omega * omega_)
        add_to(work, OMEGA, ALPHA, with_omega * alpha_)
        add_to(work, OMEGA, BETA, with_beta * omega_)
        add_to(work, ALPHA, ALPHA, with_alpha * alpha_)
        add_to(work, ALPHA, BETA, with_beta * alpha_)
        add_to(work, BETA, BETA, (with_beta + adjoint) * beta_)
        if asymmetric or lagged:
            negative, with_phi = by_sign(e, 1.0, 0.0), by_ss * phi_ - by_es * x
            add_to(work, _GRADIENT, GAMMA, by_s * gamma_)
            add_to(work, _GRADIENT, PHI, by_s * phi_ - by_e * x)
            add_to(work, MU, GAMMA, with_mu * gamma_ - through_shock * negative)
            add_to(work, OMEGA, GAMMA, with_omega * gamma_)
            add_to(work, ALPHA, GAMMA, with_alpha * gamma_)
            add_to(work, GAMMA, GAMMA, by_ss * gamma_ * gamma_)
            add_to(work, GAMMA, BETA, with_beta * gamma_)
            add_to(work, MU, PHI, with_phi * mu_ - by_es * phi_ + by_ee * x)
            add_to(work, PHI, PHI, (with_phi - by_es * x) * phi_ + by_ee * x * x)
            add_to(work, PHI, OMEGA, with_phi * omega_)
            add_to(work, PHI, ALPHA, with_phi * alpha_ - through_shock * x)
            add_to(work, PHI, GAMMA, with_phi * gamma_ - through_shock * negative * x)
            add_to(work, PHI, BETA, with_phi * beta_ + adjoint * phi_)
            gamma_, phi_ = beta * gamma_ + size * negative, beta * phi_ - weight * slope * x
        mu_, omega_, alpha_ = beta * mu_ - weight * slope, beta * omega_ + 1.0, beta * alpha_ + size
        beta_ = beta * beta_ + load(work, STATE, step)


@kernel
def derivatives(
    point: Floats,
    free: Floats,
    n: int,
    squared: bool,
    backcast: float,
    work: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Fill the gradient and Hessian as `_likelihood.derivatives` does."""
    nu, student = 1.0 / point[INVERSE_NU], point[INVERSE_NU] > 0.0
    first, second = _tail_terms(nu, n, squared, work) if student else (0.0, 0.0)
    _adjoint(point, squared, work)
    _sum_terms(point, free, squared, backcast, work)
    for i in range(7):
        gradient[i] = total(load(work, _GRADIENT, i)) if free[i] else 0.0
        for j in range(i, 7):
            entry = 1.0 if i == j else 0.0
            if free[i] and free[j]:
                entry = total(load(work, i, j)) * (-nu * nu if j == INVERSE_NU else 1.0)
            hessian[i, j] = hessian[j, i] = entry
    if student:
        gradient[INVERSE_NU] = -nu * nu * first
        hessian[INVERSE_NU, INVERSE_NU] = nu * nu * nu * (nu * second + 2.0 * first)
