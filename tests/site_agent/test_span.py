"""The span's leverages are those of a dense basis, and rows are matched across versions of a file."""

import numpy as np
import pytest

from mhdc_site.policy.span.basis import Span, Vector, keep_array, keep_column
from mhdc_site.policy.span.identity import match_rows


@pytest.mark.parametrize("seed", range(4))
def test_leverages_agree_with_a_dense_basis(seed):
    generator, count = np.random.default_rng(seed), 600
    columns = generator.normal(size=(6, count))
    columns[1], columns[2] = columns[0] + 1e-4 * columns[1], 1e9 + 1e3 * columns[2]
    filters = [np.flatnonzero(generator.random(count) < 0.6) for _ in range(4)]
    filters += [filters[0][1:], np.arange(count), np.setdiff1d(np.arange(count), filters[1])]
    weights, arrays, dense = generator.uniform(1, 5, count), {"rows/places": np.arange(count)}, []
    for _ in range(30):
        rows, weighted = filters[generator.integers(len(filters))], generator.random() < 0.3
        names, scale = [""], weights[rows] if weighted else np.ones(len(rows))
        for k in [None, *generator.choice(6, 2, replace=False)]:
            dense.append(np.zeros(count))
            dense[-1][rows] = scale if k is None else scale * (columns[k] - columns[k].mean())[rows]
            if k is not None:
                names.append(
                    keep_column(arrays, f"x{k}", rows, generator.uniform(1, 9) * columns[k][rows] + 3)
                )
        own = keep_array(arrays, rows), keep_array(arrays, scale) if weighted else ""
        Span(arrays).add([Vector(*own, name) for name in names])
        basis, sizes, _ = np.linalg.svd(
            (dense / np.linalg.norm(dense, axis=1)[:, None]).T, full_matrices=False
        )
        np.testing.assert_allclose(
            Span(arrays).leverage, (basis[:, sizes > 1e-8] ** 2).sum(axis=1), atol=1e-5
        )


def test_rows_are_matched_through_a_new_order_corrections_and_new_rows():
    generator = np.random.default_rng(0)
    cells = generator.integers(1 << 32, size=(4, 1050), dtype=np.uint32)
    order = generator.permutation(1050)
    new = cells[:, order]
    new[2] += 1
    new[0, :20] += 1
    assert match_rows(cells[:, :1000], new).tolist() == np.where(order < 1000, order, -1).tolist()
