"""The prior on which conditions disturb which variables, and how, with its rates integrated out.

A study is one of four designs, each equally probable. Its conditions resemble each other in how
many variables they hit, as drugs do; or its variables in how often they are hit, as the paper's
targets do; or both, as in a screen; or each variable has a condition of its own. Conditions that
share a first label, such as the doses of a drug, may count as one. The prior is a Numba kernel,
which the search and the sampler both call.
"""

from __future__ import annotations

import math

import numpy as np

from utlvce_pm._graphs.interventions import STATES
from utlvce_pm._kernels import kernel, subroutine

# Imaginary counts. The first few real ones outweigh two, and with a tenth all are alike by design.
_CONCENTRATIONS = (2.0, 0.1)
_DESIGNS = 4
_KIND = 0.5  # Jeffreys' Dirichlet prior on the kinds' frequencies
N_CODES = max(STATES) + 1  # tables are indexed by the state itself


@kernel
def log_prior_of_hits(states: np.ndarray, groups: np.ndarray) -> float:
    """`states` is (variable, environment), and `groups` numbers the environments' first labels."""
    m, value = len(groups), _of_design(states, np.arange(len(groups)))
    for e in range(m):
        if groups[e] == m - 1:  # no two share a label
            return value
    return np.logaddexp(value, _of_design(states, groups)) - np.log(2)


@kernel
def log_prior_of_free_choice(states: np.ndarray) -> float:
    """The first design's part of `log_prior_of_hits`, where no two conditions share a label."""
    (p, m), value = states.shape, -np.log(_DESIGNS)
    counts = np.zeros(m, np.int64)
    for e in range(m):
        for j in range(p):
            counts[e] += states[j, e] > 0
        value -= _log_choose(p, counts[e])
    return value + _of_conditions(counts, p)


@kernel
def log_prior_of_kinds(counts: np.ndarray) -> float:
    """Of disturbed pairs, given how many have each state."""
    value, total, whole = 0.0, 0.0, _KIND * (len(STATES) - 1)
    for state in STATES[1:]:
        value += math.lgamma(_KIND + counts[state]) - math.lgamma(_KIND)
        total += counts[state]
    return value + math.lgamma(whole) - math.lgamma(whole + total)


@kernel
def log_prior_given_share(states: np.ndarray, share: float, n_open: int) -> float:
    """Where each variable is a target with this probability, in any of `n_open` environments."""
    p, m = states.shape
    counts, n_targets, value = np.zeros(p, np.int64), 0, 0.0
    for j in range(p):
        count = 0
        for e in range(m):
            count += states[j, e] > 0
        if count:
            counts[n_targets], n_targets = count - 1, n_targets + 1
            value += np.log(share) - _log_choose(n_open, count)
        else:
            value += np.log(1 - share)
    return value + _of_counts(counts[:n_targets], n_open - 1, False)


@subroutine
def _of_design(states: np.ndarray, groups: np.ndarray) -> float:
    (p, m), n = states.shape, 0
    members, cell = np.zeros(m, np.int64), np.zeros(m, np.int64)
    for e in range(m):
        members[groups[e]] += 1
        n = max(n, groups[e] + 1)
    by_group, by_variable, within = np.zeros(n, np.int64), np.zeros(p, np.int64), 0.0
    for j in range(p):
        for e in range(m):
            cell[groups[e]] += states[j, e] > 0
        for g in range(n):
            if cell[g]:  # any number of its members is as likely as any other
                by_group[g], by_variable[j] = by_group[g] + 1, by_variable[j] + 1
                if members[g] > 1:
                    within -= np.log(members[g]) + _log_choose(members[g], cell[g])
                cell[g] = 0

    of_groups, of_variables = _of_conditions(by_group, p), _of_counts(by_variable, n, False)
    first, second, both, active, total = of_groups, of_variables, of_groups + of_variables, 0, 0
    for count in by_group:
        if count:
            first, both = first - _log_choose(p, count), both + math.lgamma(count + 1.0)
            active, total = active + 1, total + int(count)
    second -= np.log(n + 1) + _log_choose(n, active)  # the variables choose among the active
    targets = 0
    for count in by_variable:
        if count:
            targets += 1
            second, both = second - _log_choose(active, count), both + math.lgamma(count + 1.0)
    both -= math.lgamma(total + 1.0)  # the two sets of counts are paired at random
    value = np.logaddexp(np.logaddexp(first, second), both)
    if active == total == targets == p:  # without this design, every faint hit would be in doubt
        value = np.logaddexp(value, math.lgamma(n - p + 1.0) - math.lgamma(n + 1.0))
    return within + value - np.log(_DESIGNS)


@subroutine
def _of_conditions(counts: np.ndarray, p: int) -> float:
    """As likely as not one of them is a control, which says nothing of how many the others hit."""
    value, untouched = _of_counts(counts, p, False), 0
    for count in counts:
        untouched += count == 0
    if untouched:
        value = np.logaddexp(value, np.log(untouched / len(counts)) + _of_counts(counts, p, True))
    return value - np.log(2)


@subroutine
def _of_counts(counts: np.ndarray, most: int, has_control: bool) -> float:
    """Polya's urn: each count repeats an earlier one, or is k with odds 1 / (k + 1) (k + 2).

    Beside a control, which is left out, each is meant to hit something: 0 and 1 swap their odds.
    """
    seen = np.zeros(most + 1, np.int64)
    for count in counts:
        seen[count] += 1
    seen[0] -= has_control
    total = -np.inf
    for weight in _CONCENTRATIONS:
        value = math.lgamma(weight) - math.lgamma(weight + len(counts) - has_control)
        for k in range(most + 1):
            if seen[k]:
                rank = 1 - k if has_control and k < 2 else k
                fresh = weight * (most + 2) / ((most + 1) * (rank + 1) * (rank + 2))
                value += math.lgamma(fresh + seen[k]) - math.lgamma(fresh)
        total = np.logaddexp(total, value)
    return total - np.log(len(_CONCENTRATIONS))


@subroutine
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)
