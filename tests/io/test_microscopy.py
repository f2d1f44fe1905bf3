"""TIFF in its many kinds, folders of pictures, and OME-Zarr."""

import itertools

import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from scenes import blocks

import napari_lscut as lscut
from napari_lscut.io import reading
from napari_lscut.io.registry import is_recognised

IMAGE, _, TRUTH = blocks((24, 20, 12))
IMAGE = IMAGE.astype(np.uint16)


def imagej(path, data=IMAGE.T, resolution=(1, 1), **described):
    tifffile.imwrite(path, data, imagej=True, resolution=resolution, metadata={"axes": "ZYX"} | described)
    return path


@pytest.mark.parametrize(
    ("units", "spacing"),
    [
        ({"unit": "nm", "zunit": "micron"}, (2e-4, 2e-4, 5e-4)),
        ({"unit": "\\u00B5m", "yunit": "mm", "zunit": "centimeters"}, (0.2, 200, 5)),
        ({"unit": "\\u00C5"}, (2e-5, 2e-5, 5e-8)),
    ],
)
def test_imagej_has_a_unit_for_each_axis(units, spacing, tmp_path):
    path = imagej(tmp_path / "a.tif", resolution=(0.005, 0.005), spacing=0.5, **units)
    assert lscut.read_image(path).spacing == pytest.approx(spacing)


def test_imagejs_calibration_gives_the_values_that_it_shows(tmp_path, caplog):
    signed = IMAGE.astype(int) - 1000
    path = imagej(tmp_path / "a.tif", (signed.T + 32768).astype(np.uint16), cf=0, c0=-32768.0, c1=1.0)
    assert np.array_equal(lscut.read_image(path).data, signed)
    path = imagej(tmp_path / "a.tif", cf=1, c0=-3, c1=0.5, c2=0.25)
    assert np.allclose(lscut.read_image(path).data, -3 + IMAGE / 2 + IMAGE**2.0 / 4)
    assert np.array_equal(lscut.read_image(imagej(tmp_path / "a.tif", cf=6, c0=1, c1=2)).data, IMAGE)
    assert "not applied" in caplog.text


@pytest.mark.parametrize(
    ("kind", "order"), [*itertools.product(["plain", "named", "ome"], ["TZYX", "ZTYX"]), ("plain", "ZYXT")]
)
def test_time_is_not_taken_for_depth(kind, order, tmp_path, caplog):
    series = np.stack([IMAGE, IMAGE + 1], axis=3)
    stored = series.transpose(["XYZT".index(axis) for axis in order])
    described = {} if kind == "plain" else {"axes": order}
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="minisblack", metadata=described, ome=kind == "ome")
    assert np.array_equal(lscut.read_image(tmp_path / "a.tif").data, series)
    assert ("does not name the axes" in caplog.text) == (kind == "plain")


@pytest.mark.parametrize("compression", ["lzw", "packbits", "zstd", "lzma", "jpeg2000", "jpeg"])
def test_compressed_tiffs(compression, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE.T.astype(np.uint8), compression=compression)
    error = np.abs(lscut.read_image(tmp_path / "a.tif").data - IMAGE.astype(int))
    assert error.mean() <= (3 if compression == "jpeg" else 0)


def test_a_jpeg_in_colour_with_a_preview(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(np.full((8, 8), 9, np.uint8), subfiletype=1, metadata=None)
        file.write(np.full((32, 48, 3), (200, 40, 90), np.uint8), compression="jpeg", metadata=None)
    volume = lscut.read_image(tmp_path / "a.tif")
    assert volume.traits.is_colour
    assert np.allclose(volume.data, np.full((48, 32, 1, 3), (200, 40, 90)), atol=3)


def test_an_ome_tiff_of_several_images_gives_one_with_its_own_voxel_size(tmp_path, caplog):
    sizes = {"PhysicalSizeX": 200, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.25}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(IMAGE.T[0], metadata={"axes": "YX", "PhysicalSizeX": 9})
        file.write(IMAGE.T, subifds=1, metadata={"axes": "ZYX"} | sizes)
        file.write(IMAGE.T[:, ::2, ::2], subfiletype=1)
        file.write(IMAGE.T + 1, metadata={"axes": "ZYX"})
    volume = lscut.read_image(tmp_path / "a.ome.tif")
    assert np.array_equal(volume.data, IMAGE)
    assert volume.spacing == pytest.approx((2e-4, 2.5e-4, 2e-4))
    assert "3 images. Only number 2" in caplog.text
    assert "how far apart" in caplog.text


@pytest.mark.parametrize("given", ["z0.ome.tif", ""])
def test_an_ome_tiff_that_is_spread_over_files(given, tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(12)
    )
    for z, plane in enumerate(IMAGE.T):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="20" SizeZ="12" '
            f'SizeC="1" SizeT="1" PhysicalSizeX="1" PhysicalSizeZ="3">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", plane, description=xml, metadata=None)
    volume = lscut.read_image(tmp_path / given)
    assert np.array_equal(volume.data, IMAGE)
    assert volume.spacing == pytest.approx((0.001, 0.001, 0.003))
    assert len(reading.files_of(tmp_path / given)) == 12
    (tmp_path / "z11.ome.tif").unlink()
    with pytest.raises(lscut.LscutError, match=r"planes of .* are missing"):
        lscut.read_image(tmp_path / given)


def pictures(folder, name, volume=IMAGE):
    for z, plane in enumerate(volume.T):
        PIL.Image.fromarray(plane).save(folder / name.format(z + 1))
    return folder


@pytest.mark.parametrize("name", ["slice_{}.tif", "{}.png", "2024_s{}_ch01.TIFF"])
def test_slices_go_in_the_order_of_their_numbers(name, tmp_path):
    (pictures(tmp_path, name) / f"._{name.format(1)}").write_bytes(b"twin")
    assert np.array_equal(lscut.read_image(tmp_path).data, IMAGE)
    assert is_recognised(tmp_path)
    assert np.array_equal(lscut.read_labels(pictures(tmp_path, name, TRUTH)).data, TRUTH)
    (tmp_path / name.format(5)).unlink()
    with pytest.raises(lscut.LscutError, match="slice is missing"):
        lscut.read_image(tmp_path)


def test_pictures_that_are_no_stack_are_not_offered(tmp_path):
    for name in ("cat.png", "dog.png"):
        PIL.Image.fromarray(IMAGE[..., 0]).save(tmp_path / name)
    assert not is_recognised(tmp_path)
    pictures(pictures(tmp_path, "z{}_c1.tif"), "z{}_c2.tif")
    assert not is_recognised(tmp_path)
    with pytest.raises(lscut.LscutError, match="more than one run of numbers"):
        lscut.read_image(tmp_path)


def ome_zarr(path, data, letters="zyx", version=3, **more):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    sizes, datasets = {"x": 0.25, "y": 0.5, "z": 1500}, []
    axes = [
        {"name": letter} | ({"unit": "nanometer" if letter == "z" else "micrometer"} if letter in sizes else {})
        for letter in letters
    ]
    for level in (0, 1):
        part = data[..., :: 2**level, :: 2**level]
        group.create_array(f"s{level}", shape=part.shape, dtype=part.dtype, chunks=(5,) * part.ndim)[...] = part
        scale = [sizes.get(letter, 1) * 2 ** (level * (letter in "xy")) for letter in letters]
        datasets.append({"path": f"s{level}", "coordinateTransformations": [{"type": "scale", "scale": scale}]})
    twice = [{"type": "scale", "scale": [2] * len(letters)}]
    described = {"multiscales": [{"axes": axes, "datasets": datasets, "coordinateTransformations": twice}]} | more
    group.attrs.update({"ome": described} if version == 3 else described)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_with_its_voxel_size_and_its_levels(version, tmp_path):
    path = ome_zarr(tmp_path / "a.ome.zarr", np.stack([IMAGE.T, IMAGE.T + 1])[None], "tczyx", version)
    volume, coarse = lscut.read_image(path), lscut.read_image(path / "s1")
    assert np.array_equal(volume.data, np.stack([IMAGE, IMAGE + 1], axis=3))
    assert volume.spacing == pytest.approx((0.0005, 0.001, 0.003))
    assert (coarse.shape, coarse.spacing) == ((12, 10, 12), pytest.approx((0.001, 0.002, 0.003)))
    assert is_recognised(path)
    assert all(file.is_file() and "s1" not in file.parts for file in reading.files_of(path))


def test_a_flat_ome_zarr_as_bioformats2raw_lays_it_out(tmp_path):
    zarr.open_group(tmp_path, mode="w").attrs.update({"ome": {"bioformats2raw.layout": 3}})
    assert not is_recognised(tmp_path)
    with pytest.raises(lscut.LscutError, match="no OME-Zarr image"):
        lscut.read_image(tmp_path)
    ome_zarr(tmp_path / "0", IMAGE.T[3], "yx")
    assert np.array_equal(lscut.read_image(tmp_path).data, IMAGE[:, :, 3:4])


def test_an_ome_zarrs_own_labels(tmp_path):
    path = ome_zarr(tmp_path / "a.zarr", IMAGE.T)
    described = {
        "colors": [{"label-value": 2, "rgba": [255, 0, 16, 255]}],
        "properties": [{"label-value": 2, "name": "A"}],
    }
    inner = ome_zarr(path / "labels/cells", TRUTH.T, **{"image-label": described})
    for given in (path, inner):
        labels = lscut.read_labels(given, lscut.read_image(path))
        assert np.array_equal(labels.data, TRUTH)
        assert labels.names == {2: ("A", "#ff0010")}
    assert np.array_equal(reading.read_either(path).data, IMAGE)


@pytest.mark.parametrize(("name", "options"), [("a.tif", {"metadata": None}), ("a.ome.tif", {})])
def test_the_planes_of_a_colour_picture_are_no_slices(name, options, tmp_path):
    tifffile.imwrite(tmp_path / name, IMAGE.T[:3], photometric="rgb", planarconfig="separate", **options)
    assert np.array_equal(lscut.read_image(tmp_path / name).data, IMAGE[:, :, None, :3])


def test_the_sizes_that_itk_and_tifffile_state_count(tmp_path, caplog):
    image = sitk.GetImageFromArray(IMAGE.T)
    sitk.WriteImage(image, tmp_path / "plain.tif")
    described = {"axes": "ZYX", "spacing": 0.5, "unit": "mm"}
    tifffile.imwrite(tmp_path / "own.tif", IMAGE.T, resolution=(5, 4), metadata=described)
    assert lscut.read_image(tmp_path / "plain.tif").spacing == (1, 1, 1)
    assert lscut.read_image(tmp_path / "own.tif").spacing == pytest.approx((0.2, 0.25, 0.5))
    assert not caplog.text
    image.SetSpacing((0.2, 0.3, 2))
    sitk.WriteImage(image, tmp_path / "itk.tif")
    assert lscut.read_image(tmp_path / "itk.tif").spacing[:2] == pytest.approx((0.2, 0.3))
    assert "how far apart" in caplog.text


def test_an_ome_tiff_without_sizes_says_so(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "a.ome.tif", IMAGE.T, metadata={"axes": "ZYX"})
    assert lscut.read_image(tmp_path / "a.ome.tif").spacing == (1, 1, 1)
    assert "volumes may be wrong" in caplog.text


@pytest.mark.parametrize(("pattern", "first"), [("z_{}.tif", -12), ("{}.tif", -5), ("z-{}.tif", 3)])
def test_slices_may_have_negative_numbers(pattern, first, tmp_path):
    for number, pixels in enumerate(IMAGE.T, first):
        tifffile.imwrite(tmp_path / pattern.format(number), pixels)
    assert np.array_equal(lscut.read_image(tmp_path).data, IMAGE)


def test_a_picture_that_is_left_out_of_a_stack_is_named(tmp_path, caplog):
    for number, pixels in enumerate(IMAGE.T):
        tifffile.imwrite(tmp_path / (f"cell_{number}.tif" if number else "cell.tif"), pixels)
    assert np.array_equal(lscut.read_image(tmp_path).data, IMAGE[..., 1:])
    assert "and not cell.tif" in caplog.text


OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'


def ome_image(number, pixel):
    return (
        f'<Image ID="Image:{number}"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="20" SizeZ="12" '
        f'SizeC="1" SizeT="1" PhysicalSizeX="{pixel}" PhysicalSizeZ="3"><TiffData IFD="0" PlaneCount="12">'
        f'<UUID FileName="pos{number}.ome.tif">urn:uuid:{number}</UUID></TiffData></Pixels></Image>'
    )


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("how", ["together", "alone and renamed", "companion"])
def test_each_file_of_an_ome_tiff_set_gives_its_own_position(how, compression, tmp_path):
    images = ome_image(0, 0.25) + ome_image(1, 2)
    (tmp_path / "set.companion.ome").write_text(OME.format(9, images))
    body = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/>' if how == "companion" else images
    for number in range(2):
        text, path = OME.format(number, body + " " * 700 * number), tmp_path / f"pos{number}.ome.tif"
        tifffile.imwrite(path, IMAGE.T + number, description=text, metadata=None, compression=compression)
    if how == "alone and renamed":
        (tmp_path / "pos0.ome.tif").unlink()
        path = path.rename(tmp_path / "mine.ome.tif")
    volume = lscut.read_image(path)
    assert (np.array_equal(volume.data, IMAGE + 1), volume.spacing) == (True, pytest.approx((0.002, 0.002, 0.003)))
    if how == "companion":
        (tmp_path / "set.companion.ome").unlink()
        with pytest.raises(lscut.LscutError, match=r"set\.companion\.ome, which is not beside it"):
            lscut.read_image(path)


def staged(path, data, scale, translation=None, **more):
    group = zarr.open_group(path, mode="a", zarr_format=2)
    group.create_array("0", shape=data.T.shape, dtype=data.dtype)[...] = data.T
    group.create_array("scale", shape=(3,), dtype="f8")[...] = scale[::-1]
    steps = [{"type": "scale", "path": "scale"}]
    steps += [{"type": "translation", "translation": translation[::-1]}] if translation else []
    axes = [{"name": letter, "type": "space", "unit": "micrometer"} for letter in "zyx"]
    group.attrs.update(
        {"multiscales": [{"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}]} | more
    )
    return path


@pytest.mark.parametrize("how", ["shifted", "cut out", "coarser", "coarser, with no translation"])
@pytest.mark.parametrize("inner", [True, False])
def test_ome_zarr_labels_are_placed_by_scale_and_translation(how, inner, tmp_path):
    expected = np.zeros(IMAGE.shape, np.uint8)
    expected[8:16, 4:12, 3:7] = 5
    labels, scale, translation = {
        "shifted": (np.roll(expected, -6, axis=0), [0.3, 0.3, 2], [1.8, 0, 0]),
        "cut out": (expected[8:18, 2:12, 3:], [0.3, 0.3, 2], [2.4, 0.6, 6]),
        "coarser": (expected[::2, ::2], [0.6, 0.6, 2], [0.15, 0.15, 0]),
    }.get(how, (expected[::4, ::4], [1.2, 1.2, 2], None))
    image = staged(tmp_path / "a.zarr", IMAGE, [0.3, 0.3, 2])
    path = staged(
        image / "labels/original/0" if inner else tmp_path / "b.zarr", labels, scale, translation, **{"image-label": {}}
    )
    if inner:
        zarr.open_group(image / "labels", mode="a", zarr_format=2).attrs["labels"] = ["original/0"]
    assert np.array_equal(lscut.read_labels(image if inner else path, lscut.read_image(image)).data, expected)
    assert lscut.measure(image if inner else path, image)[0]["mean"] == pytest.approx(IMAGE[expected > 0].mean())


@pytest.mark.parametrize(("step", "translation"), [(1, [0, 0, 0]), (1, None), (2, None)])
def test_ome_zarr_labels_that_lack_the_images_stage_position_start_at_its_corner(step, translation, tmp_path, caplog):
    image = lscut.read_image(staged(tmp_path / "a.zarr", IMAGE, [1, 1, 2], [500, 700, 0]))
    path = staged(tmp_path / "b.zarr", TRUTH[::step], [step, 1, 2], translation, **{"image-label": {}})
    assert np.array_equal(lscut.read_labels(path, image).data, TRUTH[::step].repeat(step, axis=0))
    assert "lacks the image's translation" in caplog.text
