"""The voltage in a conducting volume, which is also the chance that a random walk reaches the source first."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg


def potential(conductance: np.ndarray, source: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """1 at the `source` and 0 at the `ground`. No current crosses the array's edge."""
    index, free = np.arange(conductance.size).reshape(conductance.shape), ~(source | ground).ravel()
    one = np.concatenate([np.delete(index, -1, axis).ravel() for axis in range(3)])
    other = np.concatenate([np.delete(index, 0, axis).ravel() for axis in range(3)])
    resistance = 1 / conductance.ravel().astype(float)
    links = sparse.csr_array((2 / (resistance[one] + resistance[other]), (one, other)), (index.size,) * 2)
    links = (links + links.T)[free]
    voltage, total = source.ravel().astype(float), links.sum(axis=1)
    # Scaled to a unit diagonal, so that poor conductors converge as well as good ones.
    scale = sparse.diags_array(total**-0.5)
    system = (sparse.eye_array(len(total)) - scale @ links[:, free] @ scale).tocsr()
    voltage[free] = scale @ cg(system, scale @ (links @ voltage), rtol=1e-4, maxiter=1000)[0]
    return voltage.reshape(conductance.shape)
