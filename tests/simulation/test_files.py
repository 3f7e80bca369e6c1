"""Saved studies and checkpoints."""

import csv
import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from fdrx import Study, methods, simulate
from fdrx.models import Beta, Covariance, Gaussian, Sampler
from support.studies import DESIGN, FIXTURES, FULL, MODELS, as_released, same


def test_saving_and_loading(tmp_path):
    model = Gaussian(2, 0.5, dependence=Covariance([[2, 1], [1, 3]]))
    study = simulate(
        [model, *MODELS],
        [methods.Adaptive("smoother"), "bh"],
        replicates=30,
        seed=2**64 - 1,
        dtype="float32",
    )
    study.save(tmp_path / "study.json")
    loaded = Study.load(tmp_path / "study.json")
    same(loaded, study)
    assert repr(loaded) == repr(study)
    for i in range(4):
        np.testing.assert_array_equal(loaded.draw(29, i).p, study.draw(29, i).p)


def test_a_saved_study_holds_no_code(tmp_path):
    simulate(Sampler(lambda r: (r.uniform(3), r.uniform(3) < 0.5), 3), "bh", replicates=5).save(
        tmp_path / "study.json"
    )
    with pytest.raises(ValueError, match="does not hold your code"):
        Study.load(tmp_path / "study.json").draw(0)


def test_files_of_format_1_still_open(tmp_path):
    wanted = simulate(**DESIGN)
    saved = Study.load(FIXTURES / "study-1.json")
    as_released(saved, wanted)
    np.testing.assert_allclose(saved.draw(3, 1).p, wanted.draw(3, 1).p)
    (tmp_path / "c.json").write_bytes((FIXTURES / "checkpoint-1.json").read_bytes())
    assert [r["replicates"] for r in Study.load(tmp_path / "c.json").records()[::8]] == [
        500,
        200,
        0,
    ]
    as_released(simulate(**DESIGN, checkpoint=tmp_path / "c.json"), wanted)


@pytest.mark.parametrize(("version", "done"), [(2, {0, 7, 10}), (3, {0, 7})])
def test_files_of_formats_2_and_3_still_open(version, done, tmp_path):
    pd = pytest.importorskip("pandas")
    wanted, saved = simulate(**FULL), Study.load(FIXTURES / f"study-{version}.json")
    as_released(saved, wanted)
    pd.testing.assert_frame_equal(saved.outcomes(), wanted.outcomes())
    (tmp_path / "c.json").write_bytes((FIXTURES / f"checkpoint-{version}.json").read_bytes())
    assert {r["replicates"] for r in Study.load(tmp_path / "c.json").records()} == done
    resumed = simulate(**FULL, checkpoint=tmp_path / "c.json")
    as_released(resumed, wanted)
    pd.testing.assert_frame_equal(resumed.outcomes(), wanted.outcomes())
    saved.save(tmp_path / "again.json")
    same(Study.load(tmp_path / "again.json"), saved)


def test_the_mfdr_is_nan_just_where_an_earlier_release_ran_some_replicates(tmp_path):
    (tmp_path / "c.json").write_bytes((FIXTURES / "checkpoint-3.json").read_bytes())
    simulate(**FULL, checkpoint=tmp_path / "c.json")
    mfdr = [record["mfdr"] for record in Study.load(tmp_path / "c.json").records()]
    assert np.isnan(mfdr).tolist() == [True, True, False, False]


def test_a_setting_that_a_file_lacks_has_its_default(tmp_path):
    path, design = tmp_path / "c.json", {"model": MODELS[0], "methods": "storey"}
    contents = simulate(**design, replicates=5)._contents
    del contents.design["models"][0]["definition"]["settings"]["shuffle"]
    del contents.design["methods"][0]["definition"]["settings"]["lam"]
    Study(contents).save(path)
    same(simulate(**design, replicates=9, checkpoint=path), simulate(**design, replicates=9))


def test_a_checkpoint_of_format_1_can_grow(tmp_path):
    (tmp_path / "c.json").write_bytes((FIXTURES / "checkpoint-1.json").read_bytes())
    larger = DESIGN | {"methods": ["by", *DESIGN["methods"]], "replicates": 600}
    as_released(simulate(**larger, checkpoint=tmp_path / "c.json"), simulate(**larger))


def test_labels_stay_text(tmp_path):
    study = simulate({"<b>\x1b[2J": Beta(5, 0.5)}, {"=1+1": "bh"}, replicates=5)
    assert "\x1b" not in repr(study)
    assert "&lt;b&gt;" in study._repr_html_()
    study.to_csv(tmp_path / "study.csv")
    (row,) = csv.DictReader((tmp_path / "study.csv").read_text().splitlines())
    assert (row["method"], float(row["fdr"])) == ("'=1+1", study.records()[0]["fdr"])
    pytest.importorskip("pandas")
    assert study.to_pandas().method.tolist() == ["=1+1"]


def test_a_label_in_a_warning_stays_text():
    model = Sampler(lambda random: (random.uniform(3) * np.nan, np.ones(3, bool)), 3)
    with pytest.warns(UserWarning, match=r"^\\x1b\[2J gave NaN"):
        simulate({"\x1b[2J": model}, "bh", replicates=2)


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "s.json").write_text("mine")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        simulate(Beta(5, 0.5), "bh", replicates=2).save(path)
    assert path.read_text() == "mine"


@pytest.mark.slow
def test_resuming_after_kill_9(tmp_path):
    path = tmp_path / "c.json"
    code = (
        "import sys, fdrx; fdrx.simulation._checkpoint._SECONDS_BETWEEN_SAVES = 0; "
        "fdrx.simulate(fdrx.models.Gaussian(200, 0.8), 'storey', replicates=600_000, "
        "chunk_size=1000, checkpoint=sys.argv[1])"
    )
    process = subprocess.Popen([sys.executable, "-c", code, path])
    try:
        while process.poll() is None and not (
            path.exists() and Study.load(path).records()[0]["replicates"]
        ):
            time.sleep(0.01)
    finally:
        process.kill()
    assert process.wait() == (1 if sys.platform == "win32" else -signal.SIGKILL)
    assert 0 < Study.load(path).records()[0]["replicates"] < 600_000
    design = {"model": Gaussian(200, 0.8), "methods": "storey", "replicates": 600_000}
    same(simulate(**design, checkpoint=path), simulate(**design))


def test_resuming_after_ctrl_c_repeats_no_work(tmp_path, monkeypatch):
    from fdrx.simulation._work import ModelWork

    tally, started = ModelWork.run, []

    def interrupted(self, part, parallel):
        cells, replicates = part
        started.append(replicates)
        if len(started) == 8:
            raise KeyboardInterrupt
        return tally(self, (cells, replicates), parallel)

    monkeypatch.setattr(ModelWork, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(**DESIGN, chunk_size=100, checkpoint=tmp_path / "c.json")
    resumed = simulate(**DESIGN, chunk_size=100, checkpoint=tmp_path / "c.json")
    assert len(started) == 16
    same(resumed, simulate(**DESIGN))


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    syncs = []

    def fill_up(descriptor):
        syncs.append(descriptor)
        if len(syncs) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        patch.setattr(
            "fdrx.simulation._checkpoint.Checkpoint.save_if_due", lambda self: self.save()
        )
        with pytest.raises(OSError, match=r"No space left.*c\.json"):
            simulate(**DESIGN, chunk_size=100, checkpoint=tmp_path / "c.json")
    assert os.listdir(tmp_path) == ["c.json"]
    assert Study.load(tmp_path / "c.json").records()[0]["replicates"] == 100
    same(simulate(**DESIGN, checkpoint=tmp_path / "c.json"), simulate(**DESIGN))


@pytest.mark.parametrize(
    ("change", "damage", "message"),
    [
        ({"seed": 4}, None, "different study: it differs in seed"),
        ({"methods": ["storey", "ibh_sum", "oracle", "by"]}, None, "differs in methods"),
        ({}, lambda text: text[:-50], "damaged"),
        ({}, lambda text: "", "damaged"),
        ({}, lambda text: "[1]", "not an fdrx study"),
        ({}, lambda text: text.replace('"replicates": 200', '"replicates": 201'), "checksum"),
        ({}, lambda text: json.dumps(json.loads(text) | {"version": 5}), "upgrade fdrx"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_left_alone(change, damage, message, tmp_path):
    text = (damage or str)((FIXTURES / "checkpoint-1.json").read_text())
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        simulate(**DESIGN | change, checkpoint=tmp_path / "c.json")
    assert (tmp_path / "c.json").read_text() == text


def test_a_checkpoint_notices_a_changed_sampler(tmp_path):
    def powers(n):
        return Sampler(lambda r: (r.uniform(5) ** n, np.ones(5, bool)), 5)

    simulate(powers(2), "bh", replicates=5, checkpoint=tmp_path / "c.json")
    with pytest.raises(ValueError, match="different study"):
        simulate(powers(3), "bh", replicates=5, checkpoint=tmp_path / "c.json")
