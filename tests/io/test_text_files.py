import csv

import pytest
from scenes import blocks, save

import napari_lscut as lscut
from napari_lscut.io.label_tables import read_names, write_names
from napari_lscut.io.settings_files import read_pair_costs, read_settings
from napari_lscut.io.volume import Label

NAMES = {1: Label("Liver, left", "#ff0000"), 17: Label("Nière", "#00ff80")}


def written(folder, text, encoding="utf-8", name="table.txt"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "index\tname\tcolor\n0\tnothing\t#000000\n1\tLiver, left\t#ff0000\n17\tNière\t#00FF80\n",
        "index\tname\tcolor\n1\tLiver,\xa0left\t#ff0000\n17\tNière\t#00FF80\n",
        'Our labels\r\n\r\n Name ;INDEX;Colour;;\r\n"Liver, left";1.0;#ff0000;;\r\n;;;;\r\nNière ; 17;#00ff80\r\n',
        '# ITK-SnAP\n 0 0 0 0 0 0 0 "Clear Label"\n'
        '    1   255    0    0   1  1  1    "Liver, left"\n17\t0\t255\t128\t0.5\t1\t1\t"Nière"',
    ],
)
def test_names_as_people_save_them(text, encoding, tmp_path):
    assert read_names(written(tmp_path, text, encoding)) == NAMES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index\tname\n1.000\tA\n", "line 2: '1.000' is no label value"),
        ("index\tname\n1\tA\n1\tB\n", "line 3: label 1 is described twice"),
        ("index,name\n1,Liver, left\n", "line 2 does not fit"),
        ('index,name\n1,"A\n2,B\n', "close them"),
        ("index\tname\tcolor\n1\tA\tred\n", "'red' is no colour"),
        ('1 255 0 0 1 1 1 "A"\n2 300 0 0 1 1 1 "B"\n', "line 2 is no ITK-SNAP label"),
        ("1\tA\n", "no header row"),
    ],
)
def test_unclear_names_are_refused(text, message, tmp_path):
    with pytest.raises(lscut.LscutError, match=message):
        read_names(written(tmp_path, text))


@pytest.mark.parametrize("name", ["dseg.tsv", "labels.txt", "labels.csv"])
def test_names_come_back_and_stay_text(name, tmp_path):
    names = NAMES | {20: Label("=1+1", "#010203"), 21: Label("'-x", "#010203"), 22: Label("#1 <b>", "#010203")}
    write_names(tmp_path / name, names)
    assert read_names(tmp_path / name) == names
    if name != "labels.txt":
        cells = [
            cell
            for row in csv.reader((tmp_path / name).read_text().splitlines(), delimiter="\t,"[name.endswith("csv")])
            for cell in row
        ]
        assert "'=1+1" in cells


def test_bids_names_travel_beside_the_volume(cli, tmp_path):
    image, seeds, _ = blocks()
    written(tmp_path, "index\tname\n2\tSpleen\n", name="seeds_dseg.tsv")
    cli(
        "segment",
        save("image.nii", image),
        "--seeds",
        save("seeds_dseg.nii.gz", seeds),
        "-o",
        "out_dseg.nii.gz",
        "--save-names",
        "snap.txt",
    )
    assert [read_names(tmp_path / name)[2].name for name in ("out_dseg.tsv", "snap.txt")] == ["Spleen"] * 2


@pytest.mark.parametrize(
    "text", ["label,1,5\n1,0,2.5\n5,1,0\n", ";1;5\n5;1;0\n1;0;2,5\n", ",1e+00,5.00e+00\n1,0,2.5\n5,1,0"]
)
def test_a_prior_from_a_table(text, tmp_path):
    assert sorted(read_pair_costs(written(tmp_path, text))) == [(1, 1, 0), (1, 5, 2.5), (5, 1, 1), (5, 5, 0)]


@pytest.mark.parametrize(
    ("cell", "message"), [("-1", "no cost"), ("", "no cost"), ('"1,000"', "thousands or decimals")]
)
def test_unclear_costs_are_refused(cell, message, tmp_path):
    with pytest.raises(lscut.LscutError, match=message):
        read_pair_costs(written(tmp_path, f"label,1,5\n1,0,{cell}\n5,1,0\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"smoothness": 1, "smoothness": 2}', "twice"),
        ('{"smoothness": "1,5"}', "must be a number"),
        ('{"smoothness": 1,}', "line 1 column"),
        ('{"version": 2}', "Upgrade"),
        ('{"Method": "ls"}', "Did you mean 'method'"),
        ("[]", "one JSON object"),
    ],
)
def test_unclear_settings_are_refused(text, message, tmp_path):
    with pytest.raises(lscut.LscutError, match=message):
        read_settings(written(tmp_path, text))


def test_points_are_unclear_only_beside_semicolons(tmp_path):
    assert (1, 5, 1.2) in read_pair_costs(written(tmp_path, "label,1,5\n1,0,1.200\n5,1,0\n"))
    with pytest.raises(lscut.LscutError, match="thousands or decimals"):
        read_pair_costs(written(tmp_path, "label;1;5\n1;0;1.200\n5;1;0\n"))
