"""Basis pursuit for many measurement vectors at once, by Mehrotra's predictor-corrector interior-point method.

With the coefficients split into positive and negative parts, basis pursuit is the linear program

    minimise sum(x) such that [A, -A] @ x = b and x >= 0.

Below, `primal` is x, and `slack` is the dual problem's slack, which is positive too. The sum of their products is the
duality gap. All the problems share A, so forming every normal matrix is a single matrix product.
"""

import numpy as np

_PROBLEMS_AT_ONCE = 256
_MOST_ITERATIONS = 40
_STEP_SHARE = 0.995  # of the way to the boundary, so that every variable stays positive
_RANK_TOLERANCE = 1e-10  # of the largest singular value


def _longest_step(values: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Returns (problems, 1): the largest multiple of `changes`, up to 1, that leaves no value negative."""
    return 1 / np.maximum((-changes / values).max(axis=1, keepdims=True), 1)


def _mehrotra_step(
    constraints: np.ndarray, outer_products: np.ndarray, primal: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the next `primal` and `slack`, each (problems, 2 * atoms). `constraints` is [A, -A]."""
    rank = len(constraints)
    atoms = len(outer_products)
    products = primal * slack
    scaling = primal / slack
    # A @ diag(weights) @ A.T for each problem: (problems, rank, rank).
    weights = scaling[:, :atoms] + scaling[:, atoms:]
    normal_matrices = (weights @ outer_products).reshape(-1, rank, rank)

    def newton_direction(product_change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the feasible changes of primal and slack that change their products so, to first order."""
        right_sides = (product_change / slack) @ constraints.T
        multipliers = np.linalg.solve(normal_matrices, right_sides[:, :, None])[:, :, 0]
        slack_change = multipliers @ constraints
        primal_change = product_change / slack - scaling * slack_change
        return primal_change, slack_change

    # The predictor aims at a gap of zero. The nearer it gets, the less centring is needed.
    primal_change, slack_change = newton_direction(-products)
    predicted_primal = primal + _longest_step(primal, primal_change) * primal_change
    predicted_slack = slack + _longest_step(slack, slack_change) * slack_change
    mean_product = products.mean(axis=1, keepdims=True)
    predicted_mean_product = (predicted_primal * predicted_slack).mean(axis=1, keepdims=True)
    centring = (predicted_mean_product / mean_product) ** 3

    # The corrector adds that centring, and takes off the predictor's second-order error.
    primal_change, slack_change = newton_direction(centring * mean_product - products - primal_change * slack_change)
    next_primal = primal + _STEP_SHARE * _longest_step(primal, primal_change) * primal_change
    next_slack = slack + _STEP_SHARE * _longest_step(slack, slack_change) * slack_change
    return next_primal, next_slack


def _solve_batch(rows: np.ndarray, outer_products: np.ndarray, targets: np.ndarray, gap: float) -> np.ndarray:
    """Returns the coefficients (problems, atoms) for `targets` (problems, rank), each of which has unit norm.

    `rows` is A, (rank, atoms), and is orthonormal. `outer_products` is (atoms, rank * rank): each column of A times
    its own transpose.
    """
    atoms = rows.shape[1]
    constraints = np.hstack([rows, -rows])
    coefficients = np.empty((len(targets), atoms))
    unsolved = np.arange(len(targets))
    # Both starts are feasible, and every step keeps them so: only the gap is left to close.
    primal = np.maximum(targets @ constraints, 0) + 1 / np.sqrt(atoms)
    slack = np.ones_like(primal)
    for _ in range(_MOST_ITERATIONS):
        coefficients[unsolved] = primal[:, :atoms] - primal[:, atoms:]
        has_gap = (primal * slack).sum(axis=1) > gap * primal.sum(axis=1)
        if not has_gap.any():
            break
        unsolved = unsolved[has_gap]
        primal, slack = _mehrotra_step(constraints, outer_products, primal[has_gap], slack[has_gap])
    return coefficients


def basis_pursuit(matrix: np.ndarray, measurements: np.ndarray, gap: float = 5e-4) -> np.ndarray:
    """Finds, for each row y of `measurements`, the coefficients a of least 1-norm such that matrix @ a = y.

    `matrix` is (rows, atoms), `measurements` is (problems, rows), and the result is (problems, atoms).
    Each 1-norm exceeds the least possible by at most the share `gap`.
    """
    # The same constraints with orthonormal rows, and without those that depend on others.
    left_vectors, singular_values, right_vectors = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0])
    rows = right_vectors[:rank]
    targets = measurements @ left_vectors[:, :rank] / singular_values[:rank]

    atoms = matrix.shape[1]
    outer_products = np.einsum("in,jn->nij", rows, rows).reshape(atoms, -1)
    norms = np.linalg.norm(targets, axis=1, keepdims=True)
    nonzero = np.flatnonzero(norms)
    coefficients = np.zeros((len(targets), atoms))
    for start in range(0, len(nonzero), _PROBLEMS_AT_ONCE):
        batch = nonzero[start : start + _PROBLEMS_AT_ONCE]
        coefficients[batch] = norms[batch] * _solve_batch(rows, outer_products, targets[batch] / norms[batch], gap)
    return coefficients
