"""The prior on which pairs are disturbed, written out draw by draw."""

from math import comb, factorial, prod


def urn(counts, most):
    """Each count repeats one of those before it, or is one of some imaginary fresh ones."""
    fresh = [1 / ((k + 1) * (k + 2)) for k in range(most + 1)]
    counts = list(counts)
    return sum(
        prod(
            (counts[:t].count(k) + imaginary * fresh[k] / sum(fresh)) / (t + imaginary)
            for t, k in enumerate(counts)
        )
        / 2
        for imaginary in (2, 0.1)
    )


def designs(hits):
    """Its probability under each design. `hits` is (condition, variable)."""
    (m, p), rows, columns = hits.shape, hits.sum(axis=1).tolist(), hits.sum(axis=0).tolist()
    active = sum(count > 0 for count in rows)
    pairings = factorial(sum(rows)) / prod(map(factorial, rows + columns))
    return (
        urn(rows, p) / prod(comb(p, count) for count in rows),
        urn(columns, m) / prod(comb(active, k) for k in columns) / (m + 1) / comb(m, active),
        urn(rows, p) * urn(columns, m) / pairings,
    )


def probability_of_hits(hits):
    return sum(designs(hits)) / 3
