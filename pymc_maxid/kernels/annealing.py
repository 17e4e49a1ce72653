"""One year's likelihood with its coefficients integrated out, by annealed importance sampling.

A station's rate is R_s = sum_l A_l c_sl, with the *loadings* c_sl = u_s K_sl^(1/alpha). All that
depends on the coefficients A in the year's log-likelihood is

    f(A) = sum_s (log R_s - R_s) + (|z|^2 - |W z|^2) / 2,

where z are the rates' normal scores, and W whitens them under a copula, if there is one.

First f is matched near its peak by a *stand-in*, g(A) = sum_l (n_l log A_l - b_l A_l). Under the
prior times exp(g) the coefficients are independent, and can be drawn from a table. A run (Neal
2001) starts from such a draw and turns g into f by small changes, with a Metropolis step after
each. The product of the changes is an unbiased estimate of E exp(f(A)), whatever the stand-in.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_maxid.kernels.buffers import aligned
from pymc_maxid.kernels.elementary import log
from pymc_maxid.kernels.hougaard import logpdf
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, fill, load, padded, store, total
from pymc_maxid.kernels.scores import normal_scores

LOG_LIMIT = 600.0  # of coefficients and loadings, which must not overflow
_NODES = 4096
_MATCHING_SWEEPS = 6
_PROBE = 0.25  # the step in log A over which f is matched
_LONGEST_MOVE = 2.0  # of log A, while matching
# The stand-in is flatter than f along each coefficient, since the others can make up for a change.
_FLATTENING = 0.6
_WIDE_SHARE = 0.2  # of Metropolis steps, which are as wide as the prior

# W as compressed sparse rows: values, columns and the rows' starts. Without a copula it is empty.
type Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
NO_COPULA: Rows = np.empty(0), np.empty(0, np.uint32), np.zeros(1, np.uint32)


class Prior(NamedTuple):
    """The density of log A, at nodes that are even in asinh(log A / `scale`) within +- `reach`."""

    scale: float
    reach: float
    log_a: np.ndarray
    a: np.ndarray
    log_density: np.ndarray


class _Year(NamedTuple):
    """The loadings (basis, padded stations) with their sums, and room for parts of the rates."""

    loadings: np.ndarray
    sums: np.ndarray
    before: np.ndarray
    after: np.ndarray
    others: np.ndarray
    log_rates: np.ndarray


def tabulated_prior(alpha: float, theta: float) -> Prior:
    """The Hougaard prior of one coefficient."""
    scale = (1.0 - alpha) / alpha
    reach = math.asinh(LOG_LIMIT / scale)
    logs = scale * np.sinh(np.linspace(-reach, reach, _NODES))
    density = np.maximum(logpdf(logs, alpha, theta) + logs, -1e300)
    return Prior(scale, reach, logs, np.exp(logs), density)


@inline
def _log_prior(prior: Prior, log_a: float) -> float:
    place = (math.asinh(log_a / prior.scale) / prior.reach + 1.0) * (0.5 * (_NODES - 1))
    if not 0.0 <= place < _NODES - 1:
        return -np.inf
    node, table = int(place), prior.log_density
    return (node + 1 - place) * table[node] + (place - node) * table[node + 1]


@inline
def _at_node(prior: Prior, node: int, n: float, b: float) -> float:
    """The log of the prior times one coefficient's part of the stand-in."""
    return prior.log_density[node] + n * prior.log_a[node] - b * prior.a[node]


@inline
def _peak(prior: Prior, n: float, b: float) -> int:
    """The node at which `_at_node` is highest, from a coarse search and then a fine one."""
    best, height, low, high = 0, -np.inf, 0, _NODES
    for stride in (32, 1):
        for node in range(low, high, stride):
            if _at_node(prior, node, n, b) > height:
                best, height = node, _at_node(prior, node, n, b)
        low, high = max(best - 32, 0), min(best + 32, _NODES)
    return best


@kernel
def _prepare(loadings: np.ndarray) -> _Year:
    stations, n_basis = loadings.shape
    size = padded(stations)
    by_basis, sums = aligned(n_basis, size, 0.0), np.zeros(n_basis)
    for s in range(stations):
        for j in range(n_basis):
            by_basis[j, s] = loadings[s, j]
            sums[j] += loadings[s, j]
    after = aligned(n_basis, size, 1e-300)
    for s in range(stations, size):
        after[-1, s] = 1.0  # so that the lanes past the last station add log 1
    rows = aligned(1, size, 0.0), aligned(1, size, 0.0), aligned(1, size, 0.0)
    return _Year(by_basis, sums, rows[0], after, rows[1], rows[2])


@inline
def _set_others(year: _Year, a: np.ndarray, j: int) -> None:
    """Sum the rates' parts from all coefficients but j, which must run through them in order.

    They are those before j plus those after it. Subtracting its own part from the whole would lose
    every digit where it rules.
    """
    c, after, size = year.loadings, year.after, year.before.size
    for other in range(len(a) - 1 if j == 0 else 0, 0, -1):
        for i in range(other * size, (other + 1) * size, WIDTH):
            store(after, i - size, load(after, i) + a[other] * load(c, i))
    for i in range(0, size, WIDTH):
        before = load(year.before, i) + a[j - 1] * load(c, (j - 1) * size + i) if j else fill(0.0)
        store(year.before, i, before)
        store(year.others, i, before + load(after, j * size + i))


@kernel
def _copula_part(log_rates: np.ndarray, rows: Rows) -> float:
    values, columns, starts = rows
    z, result = normal_scores(log_rates)[0][0], 0.0
    for s in range(len(starts) - 1):
        residual = 0.0
        for entry in range(starts[s], starts[s + 1]):
            residual += values[entry] * z[columns[entry]]
        result += 0.5 * (z[s] * z[s] - residual * residual)
    return result


@kernel
def _nonlinear_part(year: _Year, rows: Rows, j: int, a: float) -> float:
    """f without its sum of rates, if coefficient j is `a` and `_set_others` has the rest."""
    size, sum_of_logs = year.others.size, fill(0.0)
    for i in range(0, size, WIDTH):
        logs = log(load(year.others, i) + a * load(year.loadings, j * size + i))
        store(year.log_rates, i, logs)
        sum_of_logs += logs
    return total(sum_of_logs) + (_copula_part(year.log_rates, rows) if len(rows[0]) else 0.0)


@kernel
def _stand_in(year: _Year, rows: Rows, prior: Prior, stations: int) -> np.ndarray:
    """The n and b (2, basis), from matching f along each coefficient in turn and moving uphill."""
    n_basis = len(year.sums)
    a, found = np.empty(n_basis), np.empty((2, n_basis))
    # All start with an equal share of the values, as far as the prior lets them.
    for j in range(n_basis):
        share = stations / n_basis
        a[j] = prior.a[_peak(prior, share if year.sums[j] > 1e-200 else 0.0, year.sums[j])]
    up, down = math.exp(_PROBE), math.exp(-_PROBE)
    for _ in range(_MATCHING_SWEEPS):
        for j in range(n_basis):
            _set_others(year, a, j)
            middle, own_rates = _nonlinear_part(year, rows, j, a[j]), a[j] * year.sums[j]
            rise = _nonlinear_part(year, rows, j, a[j] * up) - middle - own_rates * (up - 1.0)
            fall = _nonlinear_part(year, rows, j, a[j] * down) - middle - own_rates * (down - 1.0)
            # b must stay positive, and n must not push a coefficient to 0.
            slope = (rise - fall) / (up - down)
            bend = max(-(rise + fall) / (up + down - 2.0), 0.02 * own_rates, -slope)
            n, b = slope + bend, bend / a[j]
            # One value is taken off, since another coefficient may explain it at another peak.
            # Some of b must stay, against the prior's heavy tail.
            kept = 1.0 - 1.0 / max(n, 1.0)
            found[0, j], found[1, j] = _FLATTENING * n * kept, _FLATTENING * b * max(kept, 0.3)
            move = prior.log_a[_peak(prior, n, b)] - math.log(a[j])
            a[j] *= math.exp(min(max(move, -_LONGEST_MOVE), _LONGEST_MOVE))
    return found


@kernel
def _draw(rng: np.random.Generator, prior: Prior, n: float, b: float) -> tuple[float, float, float]:
    """log A from a histogram of the prior times the stand-in; its log-density; the spread."""
    top, logs = _at_node(prior, _peak(prior, n, b), n, b), prior.log_a
    masses, mass, first, second = np.zeros(_NODES), 0.0, 0.0, 0.0
    for node in range(1, _NODES - 1):
        height = _at_node(prior, node, n, b) - top
        if height > -25.0:
            masses[node] = math.exp(height) * 0.5 * (logs[node + 1] - logs[node - 1])
            mass += masses[node]
            first += masses[node] * logs[node]
            second += masses[node] * logs[node] ** 2
    left, node = mass * rng.random(), 1
    while node < _NODES - 2 and left >= masses[node]:
        left -= masses[node]
        node += 1
    low, width = 0.5 * (logs[node - 1] + logs[node]), 0.5 * (logs[node + 1] - logs[node - 1])
    spread = math.sqrt(max(second / mass - (first / mass) ** 2, width * width))
    return low + width * rng.random(), math.log(masses[node] / (mass * width)), spread


@kernel
def log_integrals(
    rng: np.random.Generator, loadings: np.ndarray, rows: Rows, prior: Prior, sweeps: int, runs: int
) -> np.ndarray:
    """The logs (run,) of independent estimates of E exp(f(A)), for `loadings` (station, basis).

    Each sweep offers every coefficient one step, and costs O(stations * basis), times the
    neighbours under a copula. The variance of a result falls as 1 / `sweeps`.
    """
    year, n_basis = _prepare(loadings), loadings.shape[1]
    stand_in, results = _stand_in(year, rows, prior, len(loadings)), np.zeros(runs)
    n, b, steps = stand_in[0], stand_in[1], sweeps * n_basis
    log_a, a, spreads = np.empty(n_basis), np.empty(n_basis), np.empty(n_basis)
    priors, parts = np.empty(n_basis), np.empty(n_basis)  # the latter add `current` up to f - g
    for run in range(runs):
        for j in range(n_basis):
            log_a[j], log_density, spreads[j] = _draw(rng, prior, n[j], b[j])
            a[j], priors[j] = math.exp(log_a[j]), _log_prior(prior, log_a[j])
            own = n[j] * log_a[j] - b[j] * a[j]
            parts[j] = -a[j] * year.sums[j] - own
            results[run] += priors[j] + own - log_density
        _set_others(year, a, 0)
        current = _nonlinear_part(year, rows, 0, a[0])
        for step in range(steps):
            j, power = step % n_basis, (step + 1.0) / steps
            results[run] += (current + parts.sum()) / steps
            _set_others(year, a, j)
            width = 3.0 * prior.scale if rng.random() < _WIDE_SHARE else 2.0 * spreads[j]
            log_offer = log_a[j] + width * rng.standard_normal()
            offer, prior_offer = math.exp(log_offer), _log_prior(prior, log_offer)
            if prior_offer > -np.inf:
                own = n[j] * log_offer - b[j] * offer
                part, offered = -offer * year.sums[j] - own, _nonlinear_part(year, rows, j, offer)
                gain = prior_offer - priors[j] + own - (n[j] * log_a[j] - b[j] * a[j])
                gain += power * (offered + part - current - parts[j])
                if gain > -rng.standard_exponential():
                    log_a[j], a[j], priors[j] = log_offer, offer, prior_offer
                    current, parts[j] = offered, part
    return results
