"""Changes of basis for a discrete model `x₊ = A x + B u`, `y = C x`. None depends on the signals' units."""

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, Vector, spectral_radius
from designer.base.errors import InputError

HORIZON = 256  # steps of the impulse response by which the states are sized
NEGLIGIBLE = 1e-11  # Hankel singular values below this share of the largest are rounding
DEPENDENT = 1e-9


def minimal(A: Matrix, B: Matrix, C: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """A balanced realisation, without the states that no input moves or no reading shows."""
    moved, readings = _responses(A, B, C)
    shown = _triangle(_powers(A.T, C.T / readings)).T
    moved = _triangle(moved)
    U, hankel, Vt = np.linalg.svd(shown @ moved)
    n = int((hankel > NEGLIGIBLE * hankel[0]).sum())
    left, right = (U[:, :n] / np.sqrt(hankel[:n])).T @ shown, moved @ Vt[:n].T / np.sqrt(hankel[:n])
    left = np.linalg.solve(left @ right, left)
    return np.eye(n) + left @ (A - np.eye(len(A))) @ right, left @ B, C @ right


def readings_first(A: Matrix, B: Matrix, C: Matrix) -> tuple[Matrix, Matrix]:
    """T and its inverse, where `T x` is the readings, then those states of x that the readings say least about.

    Each of these is scaled by a power of two, so that the inputs move it about as far as they move the readings.
    """
    p, n = C.shape
    _check_count(p, n)
    moved, readings = _responses(A, B, C)
    sizes = _state_sizes(A, C / readings[:, None], np.linalg.norm(moved, axis=1))
    seen = C * sizes
    lengths = _nonzero(np.linalg.norm(seen, axis=1))
    seen /= lengths[:, None]
    _check_count(p, int((np.linalg.svd(seen, compute_uv=False) > DEPENDENT).sum()))
    _check_detectable(A * sizes / sizes[:, None], seen)
    hidden = np.sort(scipy.linalg.qr(seen, pivoting=True)[2][p:])
    scale = 2.0 ** np.round(np.log2(readings).mean() - np.log2(sizes[hidden]))
    inverse = sizes[:, None] * np.linalg.inv(np.vstack([seen, np.eye(n)[hidden]]))
    return np.vstack([C, scale[:, None] * np.eye(n)[hidden]]), inverse / np.append(lengths, scale * sizes[hidden])


def _powers(A: Matrix, B: Matrix) -> Matrix:
    """`[B, A B, A² B …]`, with any growth taken out."""
    step, blocks = A / max(spectral_radius(A), 1.0), [B]
    with np.errstate(all="ignore"):
        for _ in range(HORIZON - 1):
            blocks.append(step @ blocks[-1])
    if not (np.abs(blocks) < 1e140).all():
        raise InputError("The plant's response is too large to compute. Check the units of [plant], and dt.")
    return np.hstack(blocks)


def _triangle(M: Matrix) -> Matrix:
    """A narrow L with `L Lᵀ = M Mᵀ`."""
    return np.transpose(np.linalg.qr(M.T, mode="r"))


def _responses(A: Matrix, B: Matrix, C: Matrix) -> tuple[Matrix, Vector]:
    """The states' response to impulses that are sized to have like effects, and the size of each reading's."""
    moved, m = _powers(A, B), B.shape[1]
    gains = np.linalg.norm((C @ moved).reshape(len(C), HORIZON, m), axis=1)
    readings, inputs = np.ones(len(C)), np.ones(m)
    for _ in range(20):
        inputs = _nonzero(np.linalg.norm(gains / readings[:, None], axis=0))
        readings = _nonzero(np.linalg.norm(gains / inputs, axis=1))
    return moved / np.tile(inputs, HORIZON), readings


def _state_sizes(A: Matrix, C: Matrix, moved: Vector) -> Vector:
    """A state that no input moves is sized by its effect on the readings."""
    return np.where(moved > 0, moved, 1 / _nonzero(np.abs(_powers(A.T, C.T)).max(axis=1)))


def _nonzero(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, 1.0)


def _check_count(p: int, independent: int) -> None:
    if independent < p:
        raise InputError(
            f"The plant has {p} reading{'s' * (p > 1)}, but only {independent} independent: one is always zero, or "
            "follows from the others. Remove or correct its row of `plant.C` or `plant.num`."
        )


def _check_detectable(A: Matrix, C: Matrix) -> None:
    change = A - np.eye(len(A))
    unseen = scipy.linalg.null_space(C)
    while unseen.size:  # keep the directions that stay unseen a step later
        leak = change @ unseen - unseen @ (unseen.T @ change @ unseen)
        _, values, Vt = np.linalg.svd(leak)
        staying = values <= 1e-12 * np.linalg.norm(change, 2)
        if staying.all():
            break
        unseen = unseen @ Vt[staying].T
    if unseen.size and (radius := spectral_radius(unseen.T @ A @ unseen)) > 1 - 1e-10:
        raise InputError(
            f"The plant is not detectable: a motion that does not fade (it is multiplied by {radius:.4g} at each "
            "step) never shows in the readings. Add a row to `plant.C` that reads it, or leave it out of the model."
        )
