"""Damped Gauss-Newton steps, for a residual whose slopes are cheap to find."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nmrplan.pulses.shaped.jacobian import Array

_PATIENCE = 12


@dataclass(frozen=True)
class Point:
    error: float
    residual: Array
    jacobian: Callable[[], Array]
    """A row for each variable. Twice its product with the residual is the error's gradient."""


def descend(
    evaluate: Callable[[Array], Point],
    variables: Array,
    goal: float,
    iterations: int,
    check: Callable[[], None],
    damping: float = 0.3,
) -> tuple[Array, float]:
    """Until the error is under `goal` or stalls. `check` may raise to give up.

    `damping` is the first one, against the mean curvature: small for a start near the minimum.
    """
    from scipy.linalg.lapack import dposv  # a plan of hard pulses never loads scipy

    point = evaluate(variables)
    errors = [point.error]
    while errors[-1] > goal and len(errors) <= iterations:
        check()
        jacobian = point.jacobian()
        wide = len(jacobian) > jacobian.shape[1]
        gram = (jacobian.T @ jacobian if wide else jacobian @ jacobian.T).astype(float)
        pull = point.residual if wide else jacobian @ point.residual
        diagonal = gram.diagonal().copy()
        damping *= diagonal.mean() if len(errors) == 1 else 1
        for _ in range(12):
            np.fill_diagonal(gram, diagonal + damping)
            _, change, indefinite = dposv(gram.T, pull, lower=True)
            change = change.astype(np.float32)
            moved = variables - (jacobian @ change if wide else change)
            if not indefinite and (trial := evaluate(moved)).error < point.error:
                variables, point, damping = moved, trial, damping / 2
                break
            damping *= 3
        errors.append(point.error)
        if len(errors) > _PATIENCE and errors[-1] > 0.93 * errors[-_PATIENCE]:
            break
    return variables, point.error
