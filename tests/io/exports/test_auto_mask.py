import numpy as np
import pytest
from scenes import dice
from scipy import ndimage

import napari_lscut as lscut

# Air, scalp, fat, skull, fluid, grey matter and white matter.
CONTRASTS = {
    "t1": (0, 70, 170, 10, 25, 72, 100),
    "t2": (0, 55, 130, 10, 250, 125, 100),
    "ct": (-1000, 45, -90, 1100, 8, 38, 28),
}


def head():
    """In voxels of 2 mm. The skull has a gap, through which the scalp touches the brain."""
    x, y, z = 2 * (np.indices((92, 104, 84)) - np.reshape((45.5, 51.5, 38), (3, 1, 1, 1)))
    depth = 82 * (1 - np.sqrt((x / 82) ** 2 + (y / 96) ** 2 + (z / 84) ** 2))
    tissues = np.digitize(depth, (0, 3, 8, 14, 17, 24))
    tissues[(np.hypot(y, z) < 9) & (x > 0) & (depth > 3) & (depth < 17)] = 1
    tissues[np.sqrt((x / 14) ** 2 + (y / 30) ** 2 + (z / 14) ** 2) < 1] = 4
    return tissues


TISSUES = head()


def scan(contrast):
    image = ndimage.gaussian_filter(np.array(CONTRASTS[contrast], float)[TISSUES], 0.4)
    shading = np.linspace(0.8, 1.2, 84) if contrast != "ct" else 1
    return image * shading + np.random.default_rng(0).normal(0, 5, image.shape)


@pytest.mark.parametrize(
    ("contrast", "order", "gain", "size"),
    [
        ("t1", (0, 1, 2), 1, 2),
        ("t1", (2, 0, 1), 100, 0.3),
        ("t1", (1, 0, 2), 1e-4, 9),
        ("t2", (0, 1, 2), 1, 2),
        ("ct", (0, 1, 2), 1, 2),
    ],
)
def test_the_brain_in_any_contrast_orientation_and_scale(contrast, order, gain, size):
    mask = lscut.auto_mask(gain * scan(contrast).transpose(order)[::-1], "brain", spacing=[size] * 3)
    tissues = TISSUES.transpose(order)[::-1]
    assert mask[tissues >= 5].mean() > 0.98
    assert (tissues[mask] >= 4).mean() > 0.96


@pytest.mark.parametrize("floor", [0, 40])
def test_padding_around_noisy_air_is_not_taken_for_a_stripped_brain(floor):
    mask = lscut.auto_mask(np.pad(scan("t1") + floor, 15), "brain")
    assert dice(mask, np.pad(TISSUES >= 4, 15)) > 0.9


def test_a_brain_that_is_already_stripped_stays_whole(caplog):
    brain = TISSUES >= 4
    assert np.array_equal(lscut.auto_mask(np.where(brain, scan("t1") + 20, np.nan), "brain"), brain)
    assert "no skull" in caplog.text


@pytest.mark.parametrize(("case", "noise"), [("brainweb-head", 0), ("brainweb-head", 12), ("brainweb-5mm", 0)])
def test_brainweb(case, noise, real_files):
    scan, truth = (lscut.read_image(real_files.parent / f"cases/{case}/{name}.nii.gz") for name in ("image", "truth"))
    noisy = scan.data + np.random.default_rng(0).normal(0, noise, scan.shape)
    mask = lscut.auto_mask(noisy, "brain", spacing=scan.spacing)
    assert mask[np.isin(truth.data, (2, 3))].mean() > 0.98
    assert np.isin(truth.data[mask], (1, 2, 3)).mean() > 0.96


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("padding", [-1000, -3024])
def test_the_body_has_its_lungs_and_arms_and_no_table(order, padding):
    x, y, _ = 2 * (np.indices((220, 200, 12)) - np.reshape((110, 100, 0), (3, 1, 1, 1)))
    body = (np.hypot(x / 140, y / 100) < 1) | (np.hypot(x - 180, y) < 30)
    ct = np.where(body, 30, np.where(np.hypot(x, y) < 215, -1000, padding))
    ct[np.hypot(np.abs(x) - 65, y) < 50] = -850
    table = (y >= 100) & (y < 104) & (np.abs(x) < 170)
    ct[table] = 300
    mask = lscut.auto_mask(ct.transpose(order), "body", spacing=np.array([2, 2, 5])[list(order)])
    assert dice(mask, body.transpose(order)) > 0.99
    assert mask[table.transpose(order)].mean() < 0.3


@pytest.mark.parametrize(
    ("image", "of", "message"),
    [
        (np.ones((9, 9, 9)), "brain", "one value"),
        (np.full((9, 9), np.nan), "body", "one value"),
        (np.eye(9), "liver", "brain or body"),
    ],
)
def test_refusals(image, of, message):
    with pytest.raises(lscut.LscutError, match=message):
        lscut.auto_mask(image, of)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda ct: np.pad(ct, ((0, 0), (0, 30), (0, 0)), constant_values=-700),
        lambda ct: np.clip(ct, -500, 1500),
        lambda ct: np.clip(ct, 0, 100),
        lambda ct: np.clip(ct, -160, 240),
        lambda ct: np.clip(ct, 0, 80) * 255 / 80,
    ],
    ids=["headrest", "bone window", "brain window", "soft tissue window", "window as bytes"],
)
def test_ct_is_still_ct(spoil, caplog):
    mask = lscut.auto_mask(spoil(scan("ct")), "brain", spacing=[2] * 3)[:, :104]
    assert (dice(mask, TISSUES >= 4) > 0.93, caplog.text) == (True, "")


def trunk(radii, levels):
    x, y, _ = np.indices((120, 90, 60)) - np.reshape((60, 45, 0), (3, 1, 1, 1))
    depth = np.hypot(x / radii[0], y / radii[1])
    layers = np.array(levels, float)[np.digitize(depth, (0.8, 0.87, 1))]
    return layers + np.random.default_rng(0).normal(0, 4, layers.shape)


@pytest.mark.parametrize("levels", [(40, 40, -100, -1000), (100, 15, 170, 0)], ids=["CT", "MR"])
@pytest.mark.parametrize("radii", [(55, 40), (18, 16)], ids=["trunk", "limb"])
def test_no_brain_is_found_in_silence_elsewhere(radii, levels, caplog):
    try:
        lscut.auto_mask(trunk(radii, levels), "brain", spacing=[3] * 3)
    except lscut.LscutError as refusal:
        assert "No brain was found" in str(refusal)
    else:
        assert "Check" in caplog.text


@pytest.mark.parametrize("window", [(-160, 240), (-125, 225), (-600, 400)])
def test_the_body_in_a_windowed_ct(window, caplog):
    ct = trunk((55, 40), (40, 40, -100, -1000))
    padded = np.clip(ct, *window)
    padded[:12, :12] = -1024
    assert (dice(lscut.auto_mask(padded, "body", spacing=[3] * 3), ct > -500) > 0.99, caplog.text) == (
        True,
        "",
    )


def test_a_body_with_no_air_around_it_is_noticed(caplog):
    assert lscut.auto_mask(trunk((55, 40), (40, 40, -100, -100)), "body", spacing=[3] * 3).all()
    assert "fills 100% of the scan" in caplog.text
