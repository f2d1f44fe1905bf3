"""Learning from finished scans."""

import base64
import json
import zlib
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scenes import PLAIN, dice, load, save, twins
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.model.atlas import ensemble
from napari_lscut.model.atlas.ensemble import UNLIKE

SPACING = (1, 1.5, 2)
IMAGE, TRUTH = twins(10)


def learned(count, change=lambda image, truth: (image, truth), **options):
    images, truths = zip(*(change(*twins(seed)) for seed in range(count)), strict=True)
    return lscut.learn(images, truths, spacing=SPACING, **options)


@pytest.fixture(scope="module")
def model():
    scans = [[lscut.Volume(part, PLAIN) for part in twins(seed)] for seed in range(3)]
    return lscut.learn(*zip(*scans, strict=True))


def worst(labels, truth=TRUTH):
    return min(dice(labels == label, truth == label) for label in (1, 2))


def test_place_tells_twins_apart_and_intensities_alone_cannot(model):
    result = lscut.segment(IMAGE, model=model, spacing=SPACING)
    assert (worst(result.labels) > 0.9, result.notices, np.unique(result.labels).tolist()) == (True, (), [0, 1, 2])
    image, truth = twins(0)
    intensities = lscut.segment(image, np.where(truth, truth, 3), spacing=SPACING).model
    assert dice(lscut.segment(IMAGE, model=intensities, spacing=SPACING).labels == 1, TRUTH == 1) < 0.75


def test_one_example_is_enough_and_claims_no_score():
    model = learned(1)
    assert (worst(lscut.segment(IMAGE, model=model, spacing=SPACING).labels) > 0.85, model.dice) == (True, {})


def test_its_score_is_that_of_scans_that_it_has_not_seen(model):
    assert model.dice.keys() == {1, 2}
    assert min(model.dice.values()) > 0.85
    rng = np.random.default_rng(0)
    whims = learned(3, lambda image, truth: (image, ndimage.gaussian_filter(rng.normal(size=truth.shape), 2) > 0.07))
    assert whims.dice[1] < 0.4


def test_appearance_finds_a_lesion_that_lies_anywhere():
    def with_lesion(seed):
        image, centre = twins(seed)[0], np.random.default_rng(seed).uniform((10, 8, 6), (38, 28, 14))
        lesion = np.linalg.norm((np.moveaxis(np.indices(image.shape), 0, -1) - centre) * SPACING, axis=-1) < 5
        return np.where(lesion, 260 + image / 20, image), lesion

    model = lscut.learn(*zip(*map(with_lesion, range(3)), strict=True), spacing=SPACING)
    for image, lesion in map(with_lesion, (11, 12)):
        assert dice(lscut.segment(image, model=model, spacing=SPACING).labels, lesion) > 0.85


def test_the_border_is_where_this_user_draws_it():
    def generous(image, truth):
        return image, ndimage.distance_transform_edt(truth == 0, SPACING) <= 2.5

    labels = lscut.segment(IMAGE, model=learned(3, generous), spacing=SPACING).labels
    assert dice(labels, generous(IMAGE, TRUTH)[1]) > 0.88 > 0.7 > dice(TRUTH > 0, generous(IMAGE, TRUTH)[1])


@pytest.mark.parametrize("codes", ["LAS", "PIR", "SLP"])
def test_a_volume_may_lie_any_way_round(model, codes):
    turn = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", codes)))
    image, truth = (nib.Nifti1Image(part, PLAIN).as_reoriented(turn) for part in (IMAGE, TRUTH))
    labels = lscut.segment(lscut.Volume(image.get_fdata(), image.affine), model=model).labels
    assert worst(labels, truth.get_fdata()) > 0.9


def test_another_spacing_field_of_view_and_gain(model):
    image, truth = (np.pad(part, ((30, 0), (0, 12), (0, 0))).repeat(2, axis=2) for part in (IMAGE, TRUTH))
    assert worst(lscut.segment(7 * image, model=model, spacing=(1, 1.5, 1)).labels, truth) > 0.85


def test_pictures_with_channels():
    def picture(seed):
        image, truth = twins(seed, (64, 48))
        return np.stack([np.random.default_rng(seed).normal(size=image.shape), image], axis=-1), truth

    model, (image, truth) = lscut.learn(*zip(*map(picture, range(2)), strict=True), spacing=(1, 1.5)), picture(9)
    assert worst(lscut.segment(image, model=model, spacing=(1, 1.5)).labels, truth) > 0.8
    with pytest.raises(lscut.LscutError, match="2 channels"):
        lscut.segment(image[..., 1], np.zeros_like(truth), model=model)


def test_labels_that_fill_the_scan_keep_their_values():
    def tissues(image, truth):
        return image, np.array([700, 3, 40])[truth]

    labels = lscut.segment(IMAGE, model=learned(2, tissues), spacing=SPACING).labels
    assert np.mean(labels == tissues(IMAGE, TRUTH)[1]) > 0.99


@pytest.mark.parametrize("corrects", [False, True])
def test_a_click_tells_the_model_which_of_two_bodies_is_meant(model, corrects):
    for side in (0, 1):
        image, truth = np.concatenate([IMAGE, IMAGE], axis=1), np.zeros((48, 72, 20), np.uint8)
        truth[:, 36 * side : 36 * side + 36], seeds = TRUTH, np.zeros(truth.shape, np.uint8)
        live = lscut.Segmenter(image, model=model, spacing=SPACING)
        live.correct(seeds)
        seeds[tuple(np.rint(ndimage.center_of_mass(truth == 2)).astype(int))] = 2
        assert worst((live.correct if corrects else live.update)(seeds).labels, truth) > 0.85


def test_a_correction_can_add_a_label_that_the_model_lacks_and_is_undone(model):
    live, seeds = lscut.Segmenter(IMAGE, model=model, spacing=SPACING), np.zeros_like(TRUTH)
    first = live.correct(seeds).labels
    x, y, z = np.rint(ndimage.center_of_mass(TRUTH)).astype(int)
    seeds[x - 25, y - 1 : y + 2, z] = 9
    labels = live.correct(seeds).labels
    assert (np.count_nonzero(labels == 9) > 50, worst(labels) > 0.9) == (True, True)
    assert np.array_equal(live.correct(0 * seeds).labels, first)


def test_a_scan_of_another_kind_gets_a_notice_and_doubt(model):
    other = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=IMAGE.shape), 1)
    like, unlike = (lscut.segment(image, model=model, spacing=SPACING) for image in (IMAGE, other))
    assert UNLIKE in unlike.notices
    assert unlike.uncertainty.mean() > 3 * like.uncertainty.mean()


def test_a_saved_model_gives_the_same_labels(model, tmp_path, caplog):
    model.save(tmp_path / "model.json")
    assert "holds the patients' voxels" in caplog.text
    loaded = lscut.Model.load(tmp_path / "model.json")
    assert (loaded.dice, loaded.labels, loaded.settings) == (model.dice, (1, 2, 3), {"background": 3})
    assert np.array_equal(*(lscut.segment(IMAGE, model=one, spacing=SPACING).labels for one in (model, loaded)))


def test_a_model_stops_growing_at_ten_scans(tmp_path, caplog):
    images, truths = zip(*(twins(seed, (48, 36)) for seed in range(12)), strict=True)
    for first in (0, 2):
        lscut.learn(images[first:], truths[first:]).save(tmp_path / f"{first}.json")
    assert (tmp_path / "0.json").read_bytes() == (tmp_path / "2.json").read_bytes()
    assert "the last of these 12" in caplog.text


BOMB = base64.b64encode(zlib.compress(bytes(10**7))).decode()
DAMAGE = {
    "no atlases": (lambda content: content["atlases"].clear(), "from 1 to 10"),
    "too many": (lambda content: content["atlases"].extend(content["atlases"] * 4), "from 1 to 10"),
    "oversized": (lambda content: content["atlases"][0]["classes"].update(shape=[9999] * 3), "the most is"),
    "unpacks to more": (lambda content: content["atlases"][0]["classes"].update(zlib=BOMB), "damaged"),
    "not packed": (lambda content: content["atlases"][0]["classes"].update(zlib="AAAA"), "damaged"),
    "flat voxels": (lambda content: content["atlases"][0].update(spacing=[1, 0, 1]), "damaged"),
    "a lost layer": (lambda content: content["perceptrons"][0].pop(), "damaged"),
    "a lost label": (lambda content: content["labels"].pop(), "damaged"),
    "a lost entry": (lambda content: content.pop("biases"), "damaged"),
    "later": (lambda content: content.update(version=3), "Upgrade"),
}


@pytest.mark.parametrize("fault", DAMAGE)
def test_a_damaged_model_is_refused(model, tmp_path, fault):
    model.save(path := tmp_path / "model.json")
    DAMAGE[fault][0](content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    with pytest.raises(lscut.LscutError, match=DAMAGE[fault][1]):
        lscut.Model.load(path)


@pytest.mark.parametrize(
    ("images", "labels", "cause"),
    [
        ([], [], "0 images"),
        ([IMAGE, IMAGE], [TRUTH], "2 images, 1 sets"),
        ([IMAGE], [0 * TRUTH], "all background"),
        ([IMAGE], [TRUTH[1:]], "shape"),
        ([TRUTH], [np.arange(TRUTH.size).reshape(TRUTH.shape)], "swapped"),
        ([IMAGE, IMAGE[..., 9]], [TRUTH, TRUTH[..., 9]], "one kind"),
        (["absent.nii"], [TRUTH], "absent.nii"),
    ],
)
def test_bad_examples_name_their_cause(images, labels, cause):
    with pytest.raises(lscut.LscutError, match=cause):
        lscut.learn(images, labels)


def test_the_commands_learn_from_a_table_and_serve_a_cohort(cli):
    rows = [
        f"{save(f'Smith{n}.nii', twins(n)[0])};{save(f'done{n}.nii', twins(n)[1]) if n < 2 else ''}" for n in range(3)
    ]
    Path("done.csv").write_text("\n".join(["Image;Labels", *rows]))
    Path("names.tsv").write_text("index\tname\n1\tKidney\n")
    printed = cli("learn", "done.csv", "--names", "names.tsv", "-o", "model.json")
    assert "Kidney" in printed.out
    assert ("voxels" in printed.err, "line 4 has no labels" in printed.err) == (True, True)
    assert not any(word in Path("model.json").read_text() for word in ("Smith0", "done0", ".nii"))
    cli("segment", save("new.nii", IMAGE[::-1], PLAIN * [-1, 1, 1, 1]), "--model", "model.json", "-o", "one.nii")
    assert worst(load("one.nii")[::-1]) > 0.9
    assert lscut.read_labels("one.nii").names[1].name == "Kidney"
    Path("cohort.csv").write_text("image,output\nnew.nii,two.nii\n")
    cli("batch", "cohort.csv", "--model", "model.json")
    assert np.array_equal(load("two.nii"), load("one.nii"))
    assert "input" in cli("learn", "done.csv", "-o", "done0.nii", code=2).err


def test_a_study_in_which_nobody_is_done_teaches_nothing(cli):
    Path("scans").mkdir()
    save("scans/a.nii", IMAGE)
    assert "No patient" in cli("learn", "scans", "-o", "model.json", code=2).err
    assert sorted(map(str, Path().rglob("*"))) == ["scans", "scans/a.nii"]


def test_a_model_that_has_proved_itself_counts_for_more_beside_strokes(model, monkeypatch):
    shares, made = [], ensemble.Prior
    monkeypatch.setattr(ensemble, "Prior", lambda *given: shares.append(given[-1]) or made(*given))
    for one in (learned(1), model):
        lscut.segment(IMAGE, model=one, spacing=SPACING)
    assert shares == pytest.approx([0.4, 0.7])
