"""Kernels: their types are held to, and their cache is found, used and renewed."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from sqso_emu.basics.draws import Weights, _pick_all
from sqso_topologies import kernel_cache

PROGRAM = """
import numpy as np
from rule import scaled
from sqso_topologies.arrays import Floats
from sqso_topologies.compiled import kernel, must_compile

@kernel
def total(values: Floats) -> float:
    return scaled(values[0] + values[1])

print(must_compile(), total(np.arange(6)[::3]))
"""


def test_a_kernel_is_compiled_once_and_again_when_a_rule_in_another_file_changes(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(factor, folder=tmp_path):
        (folder / "rule.py").write_text(f"K = {factor}\ndef scaled(x):\n    return K * x\n")
        command = [sys.executable, str(folder / "program.py")]
        return subprocess.check_output(command, env=env, text=True).split()

    assert run(2) == ["True", "6.0"]
    (stored,) = (tmp_path / "cache").rglob("*.nbc")
    made = stored.stat().st_mtime_ns
    (tmp_path / "moved").mkdir()
    shutil.copy(tmp_path / "program.py", tmp_path / "moved")
    assert run(2, tmp_path / "moved") == ["False", "6.0"]
    assert [file.stat().st_mtime_ns for file in (tmp_path / "cache").rglob("*.nbc")] == [made]
    assert run(5) == ["True", "15.0"]
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert run(5)[1] == "15.0"


def test_a_folder_that_cannot_be_made_or_that_others_can_write_to_is_passed_over(
    tmp_path, monkeypatch
):
    (tmp_path / "file").touch()
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared").chmod(0o777)
    folders = [tmp_path / "file" / "below", tmp_path / "shared", tmp_path / "own"]
    monkeypatch.setattr(kernel_cache, "_candidates", lambda: iter(folders))
    assert kernel_cache.cache_folder.__wrapped__() == tmp_path / "own"


def test_a_kernel_writes_only_to_what_fits():
    weights, draws, frozen = Weights([1, 1]), np.array([0.2, 0.7]), np.zeros(2, np.int64)
    frozen.flags.writeable = False
    for out in (np.zeros(2, np.int32), np.zeros(4, np.int64)[::2], frozen):
        with pytest.raises(TypeError):
            _pick_all(weights, draws, out)
    with pytest.raises(IndexError):
        _pick_all(weights, draws, np.zeros(1, np.int64))


def test_a_kernel_sees_an_objects_new_arrays_and_those_changed_in_place():
    weights, draws = Weights([1, 1]), np.array([0.4, 0.7])
    assert weights.pick(draws).tolist() == [0, 1]
    weights.ends[0], weights.guide[:] = 0.5, 0
    assert weights.pick(draws).tolist() == [1, 1]
    weights.ends = np.array([1.9, np.inf])
    assert weights.pick(draws).tolist() == [0, 0]
