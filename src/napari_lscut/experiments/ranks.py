"""The ranks of the published linear systems."""

import numpy as np

from napari_lscut.experiments.running import Row, Run
from napari_lscut.solver.paper import neighbour_system, voxel_system

_PUBLISHED = {
    "A": (2, 4, 7, 11, 16, 22, 29, 37),
    "A, no intra-links": (2, 3, 4, 5, 6, 7, 8, 9),
    "S": (1, 4, 9, 16, 25, 36, 49, 64),
    "S, sparse": (1, 2, 3, 4, 5, 6, 7, 8),
}


def reproduce(run: Run) -> list[Row]:
    rows: list[Row] = []
    for bits in range(1, 9):
        run.progress("ranks", bits / 8)
        systems = (voxel_system(bits), voxel_system(bits, False), neighbour_system(bits), neighbour_system(bits, True))
        for (name, published), system in zip(_PUBLISHED.items(), systems, strict=True):
            rank = int(np.linalg.matrix_rank(system))
            rows.append(
                {
                    "system": name,
                    "bits": bits,
                    "unknowns": system.shape[1],
                    "rank": rank,
                    "published": published[bits - 1],
                }
            )
    rows.sort(key=lambda row: list(_PUBLISHED).index(row["system"]))
    run.write("ranks", rows)
    with run.figure("ranks", 6, 4) as figure:
        axes = figure.subplots()
        for name, published in _PUBLISHED.items():
            axes.plot(range(1, 9), [row["rank"] for row in rows if row["system"] == name], label=name)
            axes.plot(range(1, 9), published, "k+")
        axes.set(xlabel="bits", ylabel="rank", title="Ours as lines, and the published as crosses")
        axes.legend()
    return rows
