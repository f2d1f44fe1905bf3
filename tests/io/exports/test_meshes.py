"""Our surfaces, read back by meshio and pygltflib."""

from collections import Counter

import meshio
import nibabel as nib
import numpy as np
import pygltflib
import pytest
import SimpleITK as sitk
from dicom_scans import AXIAL, LPS, OBLIQUE, SAGITTAL
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_lscut as lscut
from napari_lscut.analysis.surfaces import surface_of

# meshio tries an STL's size in 32 bits.
pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered")


def scene():
    """A hollow ball, a block at the edge, a sheet that touches it, and one voxel."""
    radius = np.linalg.norm((np.moveaxis(np.indices((40, 50, 16)), 0, -1) - (14, 22, 7)) * (0.74, 0.49, 2), axis=-1)
    labels = 2 * ((radius < 9) & (radius > 4))
    labels[30:, :20, :12], labels[29, :20, :12], labels[35, 45, 14] = 5, 6, 9
    return labels


LABELS = scene()


def read_mesh(path):
    if path.suffix != ".glb":
        mesh = meshio.read(path)
        return mesh.points[:, :3].astype(float), np.concatenate([block.data for block in mesh.cells])
    model = pygltflib.GLTF2().load(path)
    ((part,),) = [mesh.primitives for mesh in model.meshes]
    (root,) = (model.nodes[index] for index in model.scenes[0].nodes)
    assert not any(
        node.matrix or node.translation or node.rotation or node.scale for node in model.nodes if node != root
    )

    def array(index, kind):
        view = model.bufferViews[model.accessors[index].bufferView]
        return np.frombuffer(model.binary_blob(), kind, view.byteLength // 4, view.byteOffset).reshape(-1, 3)

    left, up, front = (
        1000 * Rotation.from_quat(root.rotation).apply(array(part.attributes.POSITION, "<f4") * root.scale).T
    )
    return np.column_stack([left, -front, up]), array(part.indices, "<u4")


def is_closed(faces):
    """Each edge is run along once in each direction."""
    edges = Counter(zip(faces.ravel().tolist(), np.roll(faces, 1, axis=1).ravel().tolist(), strict=True))
    return all(count == 1 and edges[end, start] == 1 for (start, end), count in edges.items())


def volume_and_centre(points, faces):
    cones = np.linalg.det(points[faces]) / 6
    return cones.sum(), cones @ points[faces].sum(axis=1) / 4 / cones.sum()


@pytest.mark.parametrize("ending", ["stl", "obj", "ply", "glb"])
@pytest.mark.parametrize("affine", [AXIAL, SAGITTAL, OBLIQUE, OBLIQUE @ np.diag([1, -1, 1, 1])])
def test_surfaces_are_closed_face_outward_and_lie_on_their_voxels(ending, affine, tmp_path):
    paths = lscut.export(tmp_path / f"a.b.{ending}", lscut.Volume(LABELS, LPS @ affine), split=True)
    assert [path.name for path in paths] == [f"a.b_{value}.{ending}" for value in (2, 5, 6, 9)]
    for value, path in zip((2, 5, 6, 9), paths, strict=True):
        points, faces = read_mesh(path)
        voxels, (volume, centre) = np.argwhere(value == LABELS), volume_and_centre(points, faces)
        assert is_closed(faces)
        assert volume == pytest.approx(len(voxels) * abs(np.linalg.det(affine)), 0.01)
        assert np.linalg.norm(centre - nib.affines.apply_affine(affine, voxels.mean(axis=0))) < 0.05


@pytest.mark.parametrize("ending", ["stl", "obj", "ply"])
def test_one_file_holds_all_labels(ending, tmp_path):
    points, faces = read_mesh(lscut.export(tmp_path / f"all.{ending}", LABELS, spacing=(1, 2, 3))[0])
    assert is_closed(faces)
    assert volume_and_centre(points, faces)[0] == pytest.approx(6 * np.count_nonzero(LABELS), 0.01)


def test_names_stay_names(tmp_path):
    names = {2: "Left kidney\nv 0 0 0", 5: "Twin", 6: "Twin", 9: "world"}
    lines = lscut.export(tmp_path / "a.obj", LABELS, names=names)[0].read_text().splitlines()
    assert [line[2:] for line in lines if line[:2] == "o "] == ["Left_kidney_v_0_0_0", "Twin", "Twin_6", "world_9"]
    model = pygltflib.GLTF2().load(lscut.export(tmp_path / "a.glb", LABELS, names=names)[0])
    assert [mesh.name for mesh in model.meshes] == ["Left kidney v 0 0 0", "Twin", "Twin_6", "world_9"]


def test_gltf_keeps_every_label_in_a_linear_colour_that_is_no_metal(tmp_path):
    names = {2: ("Lesion", "#804020"), 5: "Lesion_6", 6: "Lesion"}
    model = pygltflib.GLTF2().load(lscut.export(tmp_path / "a.glb", LABELS, names=names)[0])
    assert [model.nodes[at].mesh for at in model.nodes[model.scenes[0].nodes[0]].children] == [0, 1, 2, 3]
    look = model.materials[model.meshes[0].primitives[0].material].pbrMetallicRoughness
    assert (look.baseColorFactor, look.metallicFactor) == (pytest.approx([0.216, 0.051, 0.014, 1], abs=1e-3), 0)


def test_a_ball_is_smooth():
    ball = np.linalg.norm(np.moveaxis(np.indices((30, 30, 30)), 0, -1) - 14.3, axis=-1) < 12
    points, faces = surface_of(ball, np.eye(4))
    normals = np.cross(*(points[faces[:, corner]] - points[faces[:, 0]] for corner in (1, 2)))
    outward = points[faces].mean(axis=1) - 14.3
    cosines = (normals * outward).sum(axis=1) / np.linalg.norm(normals, axis=1) / np.linalg.norm(outward, axis=1)
    assert np.degrees(np.arccos(cosines.clip(-1, 1))).mean() < 4  # plain marching cubes has 17


@pytest.mark.parametrize("seed", range(12))
def test_any_mask_has_a_closed_surface_of_its_volume(seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.random((14, 12, 1 + seed)), seed % 3 * 0.6)
    mask = field > np.quantile(field, rng.uniform(0.1, 0.9))
    points, faces = surface_of(mask, np.eye(4))
    volume, centre = volume_and_centre(points, faces)
    assert is_closed(faces)
    assert volume == pytest.approx(mask.sum(), 0.01)
    assert np.linalg.norm(centre - np.argwhere(mask).mean(axis=0)) < 0.05
    assert ndimage.distance_transform_edt(~np.pad(mask, 4))[tuple(np.rint(points + 4).astype(int).T)].max() < 2


@pytest.mark.parametrize("ending", [".nii", ".tif"])
def test_the_surface_of_a_scan_without_codes_lies_where_itk_puts_the_scan(ending, tmp_path):
    image = nib.Nifti1Image((LABELS == 5).astype(np.uint8), None)
    image.header.set_zooms((1, 2, 3))
    nib.save(image, tmp_path / "scan.nii")
    (labels,) = lscut.export(tmp_path / f"labels{ending}", tmp_path / "scan.nii")
    points, _ = read_mesh(lscut.export(tmp_path / "block.ply", labels)[0])
    middle = np.argwhere(LABELS == 5).mean(axis=0).tolist()
    expected = sitk.ReadImage(tmp_path / "scan.nii").TransformContinuousIndexToPhysicalPoint(middle)
    assert np.allclose((points.min(axis=0) + points.max(axis=0)) / 2, expected, atol=0.4)
