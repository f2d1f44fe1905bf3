from dataclasses import replace

import nibabel as nib
import numpy as np
from scenes import OBLIQUE, blocks

import napari_lscut as lscut
from napari_lscut.io.volume import stack_channels

IMAGE, _, TRUTH = blocks()


def test_a_copy_with_other_data_keeps_the_header(tmp_path):
    image = nib.Nifti1Image(IMAGE, None)
    image.header.set_sform(OBLIQUE, "mni")
    nib.save(image, tmp_path / "image.nii")
    lscut.write_labels(tmp_path / "out.nii", TRUTH, replace(lscut.read_image(tmp_path / "image.nii"), data=TRUTH))
    assert nib.load(tmp_path / "out.nii").header["sform_code"] == 4


def test_channels_are_stacked_in_order_and_a_lone_image_is_not_copied():
    pair = np.stack([2 * IMAGE, 3 * IMAGE], axis=3)
    assert np.array_equal(stack_channels([IMAGE, pair], IMAGE.shape), IMAGE[..., None] * np.float32([1, 2, 3]))
    lone = stack_channels([IMAGE], IMAGE.shape)
    assert lone.shape == (*IMAGE.shape, 1)
    assert np.shares_memory(lone, IMAGE)
