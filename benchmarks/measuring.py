"""The CPU time of `measure` on a disc in a picture, as a multiple of that on a ball of as many voxels."""

import time

import numpy as np
from cases import begin_table, show

import napari_lscut as lscut


def seconds(shape: tuple[int, ...]) -> float:
    labels = sum((axis / size - 0.5) ** 2 for axis, size in zip(np.ogrid[tuple(map(slice, shape))], shape, strict=True))
    began = time.process_time()
    lscut.measure(labels < 0.24)
    return time.process_time() - began


def main() -> None:
    seconds((30, 30, 30))  # which loads the libraries
    ball, disc = seconds((117, 117, 117)), seconds((1265, 1265))
    begin_table("Measuring 1.6 million voxels", ["shape", "times the ball's CPU time"])
    show("a disc", disc / ball)


if __name__ == "__main__":
    main()
