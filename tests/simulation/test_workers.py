"""Workers run the caller's code or are refused, and a checkpoint has one writer."""

import os
import subprocess
import sys
import threading
import time

import pytest

from fdrx import Study, simulate
from fdrx.models import Gaussian
from support.command import fdrx_command
from support.systems import with_fork

SAMPLER = """
import numpy as np
EFFECT = 1
def sampler(random):
    is_effect = np.arange(20) < 5
    return random.uniform(20) ** np.where(is_effect, EFFECT, 1), is_effect
"""
SCRIPT = """
import multiprocessing, fdrx
from concurrent.futures import ProcessPoolExecutor
{top}
def run(pool, **options):
    model = fdrx.models.Sampler(sampler, 20)
    return fdrx.simulate(model, "bh", replicates=40, chunk_size=10, executor=pool, **options)
if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("{start}"), {initializer}) as pool:
        pool.submit(int).result()
        {change}
        power = run(pool, checkpoint="c.json").records()[0]["power"]
        print(power > 0.5 and {wanted})
"""
pytestmark = pytest.mark.slow


def run(tmp_path, inline=False, **parts):
    usual = {"top": SAMPLER, "start": "spawn", "change": "EFFECT = 30", "initializer": None}
    usual["wanted"] = "power == run(None).records()[0]['power']"
    (tmp_path / "mine.py").write_text(SAMPLER)
    (tmp_path / "script.py").write_text(code := SCRIPT.format(**usual | parts))
    command = [sys.executable, *(["-c", code] if inline else ["script.py"])]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("start", "inline"),
    [("spawn", False), pytest.param("fork", False, marks=with_fork), ("spawn", True)],
)
def test_a_scripts_code_reaches_the_workers_with_its_globals(start, inline, tmp_path):
    done = run(tmp_path, inline, start=start)
    assert done.stdout == "True\n", done.stderr


@pytest.mark.parametrize("start", ["spawn", pytest.param("fork", marks=with_fork)])
def test_a_module_that_differs_on_the_workers_is_refused(start, tmp_path):
    top = "import mine; from mine import sampler"
    done = run(tmp_path, top=top, start=start, change="mine.EFFECT = 30")
    assert "a worker runs other code than this process: the model Sampler" in done.stderr
    assert not (tmp_path / "c.json").exists()


def test_code_may_rely_on_the_workers_initialiser(tmp_path):
    top = SAMPLER + "EFFECT = None\ndef prepare():\n    global EFFECT\n    EFFECT = 30"
    done = run(tmp_path, top=top, initializer="prepare", change="pass", wanted=True)
    assert done.stdout == "True\n", done.stderr


def test_a_second_process_is_refused_until_the_first_has_gone(tmp_path):
    path = tmp_path / "c.json"
    flags = ["simulate", "--m", "20", "--checkpoint", str(path), "--replicates"]
    first = subprocess.Popen([sys.executable, "-m", "fdrx", *flags, "2000000000"])
    try:
        while first.poll() is None and not path.exists():
            time.sleep(0.01)
        for more in (["5"], ["5", "--first-replicate", "2000000000"]):
            result = fdrx_command(*flags, *more)
            assert (result.status, "in use by another study" in result.err) == (2, True)
    finally:
        first.kill()
    first.wait()
    assert fdrx_command(*flags, Study.load(path).records()[0]["replicates"] + 5).status == 0
    assert os.listdir(tmp_path) == ["c.json"]


def test_a_second_thread_is_refused(tmp_path):
    started, tried = threading.Event(), threading.Event()

    def waiting(p, alpha):
        started.set()
        tried.wait(60)
        return p < alpha

    def study():
        simulate(Gaussian(5, 1.0), waiting, replicates=3, checkpoint=tmp_path / "c.json")

    (first := threading.Thread(target=study)).start()
    started.wait(60)
    with pytest.raises(ValueError, match="in use by another study"):
        study()
    with pytest.raises(ValueError, match="in use by another study"):
        simulate(Gaussian(5, 1.0), "bh", replicates=3).save(tmp_path / "c.json")
    tried.set()
    first.join()
    assert Study.load(tmp_path / "c.json").records()[0]["replicates"] == 3
