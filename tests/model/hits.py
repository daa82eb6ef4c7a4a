"""The prior on which pairs are disturbed, written out draw by draw."""

from math import comb, factorial, perm, prod


def urn(counts, most, meant_to_hit=False):
    """Each count repeats one of those before it, or is one of some imaginary fresh ones."""
    fresh = [1 / ((k + 1) * (k + 2)) for k in range(most + 1)]
    if meant_to_hit:
        fresh[:2] = fresh[1::-1]
    counts = list(counts)
    return sum(
        prod(
            (counts[:t].count(k) + imaginary * fresh[k] / sum(fresh)) / (t + imaginary)
            for t, k in enumerate(counts)
        )
        / 2
        for imaginary in (2, 0.1)
    )


def of_conditions(rows, p):
    """Either all come from the urn, or any one of them is a control."""
    controls = [e for e, count in enumerate(rows) if count == 0]
    others = sum(urn(rows[:e] + rows[e + 1 :], p, meant_to_hit=True) for e in controls)
    return (urn(rows, p) + others / len(rows)) / 2


def designs(hits):
    """Its probability under each design. `hits` is (condition, variable)."""
    (m, p), rows, columns = hits.shape, hits.sum(axis=1).tolist(), hits.sum(axis=0).tolist()
    active = sum(count > 0 for count in rows)
    pairings = factorial(sum(rows)) / prod(map(factorial, rows + columns))
    is_screen = max(rows) == 1 and set(columns) == {1}
    return (
        of_conditions(rows, p) / prod(comb(p, count) for count in rows),
        urn(columns, m) / prod(comb(active, c) for c in columns) / (m + 1) / comb(m, active),
        of_conditions(rows, p) * urn(columns, m) / pairings,
        1 / perm(m, p) if is_screen else 0,
    )


def probability_of_hits(hits):
    return sum(designs(hits)) / 4
