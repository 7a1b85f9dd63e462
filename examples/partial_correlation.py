"""An estimating equation of your own: the partial correlation of the response with each term.

It is a function of the second moments of (Y, Z), of which only Y² and YZ need the sources. Pass it as
`mhdc.fit("y ~ x1 + x2", equation=PARTIAL, ...)`. It is also built in, as `equation = "partial-correlation"`.
"""

import numpy as np

import mhdc


def products(y, z):
    joint = np.column_stack([y, z])
    return (joint[:, :, None] * joint[:, None, :])[:, *np.triu_indices(joint.shape[1])]


def correlations(moments, terms):
    matrix = np.zeros((len(terms) + 1,) * 2)
    matrix[np.triu_indices(len(matrix))] = moments
    precision = np.linalg.inv(matrix + np.triu(matrix, 1).T)
    partial = -precision[0] / np.sqrt(precision[0, 0] * np.diag(precision))
    return dict(zip(terms[1:], partial[2:], strict=True))


PARTIAL = mhdc.Equation(
    source=lambda y, z: products(y, z) - products(0 * y, z),
    target=lambda z, moments: products(0 * z[:, 0], z) - moments,
    parameters=lambda terms: [f"m{k}" for k in range((len(terms) + 1) * (len(terms) + 2) // 2)],
    report=correlations,
)
