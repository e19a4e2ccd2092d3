"""evaluate with several models, other codecs and a report."""

import csv
import html.parser
import io
import json

import jax
import numpy as np
import PIL.features
import PIL.Image
import pytest
import specimens

import licjax
from licjax import metrics
from licjax.codec.bundle import Bundle
from licjax.evaluation.results import COSTS
from licjax.reports.tables import as_csv
from licjax.ssimulacra2 import ssimulacra2

NAMES = ["<b>=1+1.png", "=1+1.png"]
MODELS = ["--ckpt", "1.safetensors", "2.safetensors", "--data", "photos"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Two block-averaging codecs, of which the second has finer steps."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    for name, size in zip(NAMES, [(170, 200), (200, 250)], strict=True):
        PIL.Image.fromarray(specimens.photo(*size)).save(tmp_path / "photos" / name)
    colours = np.tile(np.eye(3, 6, dtype=np.float32), (8, 8, 1, 1))
    for number, gain in ((1, 4), (2, 16)):
        params = {
            "analysis": {"kernel": colours * gain / 64, "bias": np.zeros(6, np.float32)},
            "synthesis": {"kernel": colours.reshape(192, 6).T / gain, "bias": np.zeros(192, np.float32)},
            "entropy_model": {"scale": np.full((1, 1, 1, 6), gain / 4, np.float32)},
        }
        (tmp_path / f"{number}.safetensors").write_bytes(Bundle.of(specimens.Plain(), params).to_bytes())
    curves = {"<i>$near": {"bpp": [0.1, 1], "psnr": [5, 40]}, "far": {"bpp": [5, 6], "psnr": [70, 80]}}
    (tmp_path / "curves.json").write_text(json.dumps(curves))
    return tmp_path


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text())))


def test_a_report_compares_real_files_and_keeps_names_as_text(licjax_cli, folder):
    others = ["--against", "jpeg,webp,avif,jpeg2000", "--reference", "curves.json", "--anchor", "<i>$near"]
    status, output, _ = licjax_cli("evaluate", *MODELS, *others, "--report", "out")
    assert status == 0 and "subsampling=4:4:4" in output

    page = Page(folder / "out/report.html")
    assert set(NAMES) <= set(page.texts) and not page.tags & {"b", "i", "script", "link"}
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert len(page.sources) == 4 + 2 * (6 + 2 + 5) and "far (published)" in page.texts

    images, file = rows(folder / "out/images.csv"), io.BytesIO()
    assert {row["image"] for row in images} == {"<b>=1+1.png", "'=1+1.png"}
    specimens_photo = specimens.photo(170, 200)
    PIL.Image.fromarray(specimens_photo).save(file, "JPEG", quality=50, optimize=True)
    jpeg = next(row for row in images if row["setting"] == "JPEG, quality=50")
    assert float(jpeg["bpp"]) == 8 * len(file.getvalue()) / (170 * 200)
    assert float(jpeg["psnr"]) == metrics.psnr(specimens_photo, np.asarray(PIL.Image.open(file)))
    assert float(jpeg["ssim"]) == metrics.ssim_score(specimens_photo, np.asarray(PIL.Image.open(file)))
    point = next(row for row in rows(folder / "out/curves.csv") if row["setting"] == jpeg["setting"])
    both = [float(row["ssim"]) for row in images if row["setting"] == jpeg["setting"]]
    assert float(point["ssim"]) == pytest.approx(np.mean(both)) and "SSIM dB gain" in page.texts

    bd_rates = {name: psnr for name, psnr, *_ in (row.values() for row in rows(folder / "out/bd_rate.csv"))}
    assert bd_rates["far (published)"] == "the curves do not overlap"
    assert np.isfinite(float(bd_rates["Plain"])) and float(bd_rates["WebP"]) < float(bd_rates["JPEG"])

    status, _, (line,) = licjax_cli("evaluate", *MODELS, "--report", "out")
    assert status == 1 and "--force" in line


def test_text_that_a_spreadsheet_would_run_is_guarded_and_numbers_are_not():
    assert (
        as_csv([["=a", "+a", "-a", "@a", "\t=a", "a=", -1.5]])
        == b'"\'=a","\'+a","\'-a","\'@a","\'\t=a","a=",-1.5\r\n'
    )


def test_a_budget_mixes_models_and_decompress_finds_each_files_own(licjax_cli, folder):
    codecs, photos = (
        [licjax.load(name) for name in MODELS[1:3]],
        [np.asarray(PIL.Image.open(f"photos/{x}")) for x in NAMES],
    )
    files = [codecs[1].compress(photos[0]), codecs[0].compress(photos[1])]
    budget = 8 * (sum(map(len, files)) + 0.5) / (170 * 200 + 200 * 250)
    assert licjax_cli("evaluate", *MODELS, "--budget-bpp", budget, "--json", "s.json")[0] == 0
    scores = json.loads((folder / "s.json").read_text())
    assert [image["model"] for image in scores["images"]] == ["2.safetensors", "1.safetensors"]
    assert 0.999 * budget < scores["total_bpp"] <= budget
    chosen = licjax.evaluate(codecs, "photos", budget_bpp=budget)
    assert chosen.budget.choices == [1, 0] and f"{NAMES[0]}: 2.safetensors" in str(chosen)

    for name, data in zip("ab", files, strict=True):
        (folder / f"{name}.lic").write_bytes(data)
    assert licjax_cli("decompress", "--model", *MODELS[1:3], "a.lic", "b.lic")[0] == 0
    np.testing.assert_array_equal(PIL.Image.open("a.png"), codecs[1].decompress(files[0]))
    np.testing.assert_array_equal(PIL.Image.open("b.png"), codecs[0].decompress(files[1]))


def test_quality_is_reported_inside_and_outside_boxes(licjax_cli, folder):
    boxes = {
        "images": [{"id": 1, "file_name": NAMES[0]}],
        "annotations": [{"image_id": 1, "bbox": [0, 0, 50, 170]}],
    }
    (folder / "boxes.json").write_text(json.dumps(boxes))
    assert (
        licjax_cli("evaluate", *MODELS[:2], *MODELS[3:], "--boxes", "boxes.json", "--json", "s.json")[0] == 0
    )
    boxed, other = json.loads((folder / "s.json").read_text())["images"]
    codec, pixels = licjax.load(MODELS[1]), specimens.photo(170, 200)
    decoded = codec.decompress(codec.compress(pixels))
    assert boxed["psnr_inside"] == metrics.psnr(pixels[:, :50], decoded[:, :50])
    assert boxed["psnr_outside"] == metrics.psnr(pixels[:, 50:], decoded[:, 50:])
    assert (other["psnr_inside"], other["psnr_outside"]) == (None, other["psnr"])


@specimens.group("li_tcae")
def test_a_report_shows_the_importance_map_of_every_model_that_has_one(licjax_cli, folder):
    bundle = specimens.bundle("li_tcae")
    for number in range(2):
        params = jax.tree.map(lambda x, gain=1 + number / 2: gain * x, bundle.params())
        (folder / f"m{number}.safetensors").write_bytes(Bundle.of(bundle.model, params).to_bytes())
    PIL.Image.fromarray(specimens.photo(100, 128)).save("a.png")
    models = ["m0.safetensors", "m1.safetensors"]
    assert licjax_cli("evaluate", "--ckpt", *models, "--data", "a.png", "--report", "out")[0] == 0
    captions = [text for text in Page(folder / "out/report.html").texts if "importance map" in text]
    by_rate = [f"{x['setting']}: {float(x['bpp']):.3f} bpp" for x in rows(folder / "out/curves.csv")]
    assert len(captions) == 2 and [text.split(";")[0] for text in captions] == by_rate


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--against", "gif"], "no codec 'gif'"),
        (["--reference", "1.safetensors"], "not a file of curves"),
        (["--reference", "curves.json", "--curves", "VTM"], "no curve 'VTM'"),
        (["--against", "jpeg", "--anchor", "BPG"], "choose from Plain, JPEG"),
        (["--psnr-range", "38", "29"], "lower end first"),
        (["--budget-bpp", "0.001"], "out of range: the smallest files take"),
        (["--budget-bpp", "nan"], "above 0"),
    ],
)
def test_a_bad_comparison_gets_one_line_and_no_report(licjax_cli, folder, words, cause):
    status, _, (line,) = licjax_cli("evaluate", *MODELS, *words, "--report", "out")
    assert status == 1 and cause in line and not (folder / "out").exists()


@pytest.mark.parametrize("tune, options", [("psnr", {"advanced": {"tune": "psnr"}}), ("perceptual", {})])
def test_a_rival_is_tuned_as_asked_and_says_so(licjax_cli, folder, tune, options):
    others = ["--against", "avif,jpeg", "--tune", tune, "--ssimulacra2-range", "60", "80"]
    status, output, errors = licjax_cli(
        "evaluate", *MODELS[:-1], f"photos/{NAMES[0]}", *others, "--json", "s"
    )
    assert status == 0 and f"libavif {PIL.features.version('avif')}" in output
    assert ("tuned for PSNR" in output) == (tune == "psnr")
    assert any("no perceptual tuning" in line for line in errors) == (tune == "perceptual")

    photo, file = specimens.photo(170, 200), io.BytesIO()
    PIL.Image.fromarray(photo).save(file, "AVIF", quality=46, subsampling="4:4:4", speed=6, **options)
    scores = json.loads((folder / "s").read_text())
    avif = next(point for point in scores["points"] if point["setting"] == "AVIF, quality=46")
    assert avif["bpp"] == 8 * len(file.getvalue()) / (170 * 200)
    assert avif["ssimulacra2"] == ssimulacra2(photo, np.asarray(PIL.Image.open(file)))
    jpeg = {x["measure"]: x for x in scores["bd_rates"] if x["curve"] == "JPEG"}
    assert jpeg["ssimulacra2"]["decibels"] == [60, 80] and "60.0-80.0" in output
    assert jpeg["ssimulacra2"]["percent"] > 10 and jpeg["ssim"]["percent"] > 10


def test_saved_scores_make_the_report_of_one_evaluation_with_no_model_at_hand(licjax_cli, folder):
    def error(original, copy):
        return np.abs(original.astype(float) - copy).mean()

    name, both = "my $_error", ["1.safetensors", "2.safetensors"]
    options = {"against": "jpeg", "metrics": {name: error}, "reference": "curves.json"}
    whole = licjax.evaluate(both, "photos", report="photos/report", **options)
    for number, model in enumerate(both):
        scores = licjax.evaluate(model, "photos", json_file=f"{number}.json", **options)
        assert [x.name for x in scores.results[0].images] == NAMES, "a report's plots are no test pictures"
        (folder / model).unlink()
    original = np.asarray(PIL.Image.open(folder / "photos" / NAMES[0]))
    assert 0 < whole.results[0].images[0].metrics[name] < error(original, 128)

    status, printed, _ = licjax_cli("report", "0.json", "1.json", "-o", "out")
    assert status == 0 and name in printed
    for file in ("bd_rate.csv", "metric_1.png", "psnr.png"):
        assert (folder / "out" / file).read_bytes() == (folder / "photos/report" / file).read_bytes()
    ours, *_ = rows(folder / "out/curves.csv")
    assert float(ours[name]) == whole.results[0].mean.metrics[name]
    assert [float(ours[x]) for x in COSTS] == [2 * 6 * 192 + 6 + 192 + 6, 0.018, 0, 0.018]
    latex = (folder / "out/tables.tex").read_text()
    assert r"my \$\_error" in latex and r"\textless{}i\textgreater{}\$near" in latex

    other = json.loads((folder / "1.json").read_text())
    (folder / "edited.json").write_text(json.dumps(other | {"origin": other["origin"] | {"code": "0"}}))
    (folder / "unscored.json").write_text('{"results": []}')
    assert licjax_cli("report", "0.json", "edited.json", "unscored.json", "-o", "apart")[0] == 0
    assert len({x["curve"] for x in rows(folder / "apart/curves.csv") if x["parameters"]}) == 2
    (folder / "other.json").write_text(json.dumps(other | {"pictures": "0"}))
    for file, cause in (("other.json", "it scores other pictures"), ("curves.json", "it holds no scores")):
        status, _, (line,) = licjax_cli("report", "0.json", file, "-o", "bad")
        assert status == 1 and f"{file}: {cause}" in line and not (folder / "bad").exists()
