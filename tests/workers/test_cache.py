"""The cache of compiled kernels: never stale, never mixed up, and never in the way."""

import os
import resource
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numba.core.compiler import CompileResult

import workers
from workers import notices
from workers.jit import cache
from workers.jit.compiler import kernel

IMPORT = "from workers.callee import number"
CALLER = f"""
{IMPORT}
from workers.jit.compiler import kernel

@kernel
def answer():
    return number()
"""
CALLEE = "from workers.jit.compiler import inline\n\n@inline\ndef number():\n    return {}\n"
PROGRAM = "from workers.caller import answer; print(answer(), len(answer.stats.cache_hits))"


def doubled(number):
    return 2 * number


def result_and_hits(number):
    """As in a new process."""
    compiled = kernel(doubled)
    return compiled(number), len(compiled.stats.cache_hits)


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(notices, "told", [])
    return tmp_path


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_copies_of_the_source_share_the_cache_until_a_callee_changes(tmp_path):
    # Files in the way of the folders stop even root: only the temporary folder can be written.
    (home := tmp_path / "home").touch()
    (scratch := tmp_path / "scratch").mkdir()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(home), "TMPDIR": str(scratch)}
    for copy, number, hits in ("first", 1, 0), ("second", 1, 1), ("first", 2, 0):
        package, original = tmp_path / copy / "workers", Path(workers.__file__).parent
        shutil.copytree(original / "jit", package / "jit", dirs_exist_ok=True)
        shutil.copy(original / "notices.py", package)
        (package / "__init__.py").touch()
        (package / "__pycache__").touch()
        (package / "caller.py").write_text(CALLER)
        (package / "callee.py").write_text(CALLEE.format(number))
        command = [sys.executable, "-c", PROGRAM]
        output = subprocess.check_output(command, cwd=package.parent, env=environment, text=True)
        assert output.split() == [str(number), str(hits)]


@pytest.mark.parametrize(
    "statement",
    [
        "from workers.deep.down.callee import number",
        "from workers.deep.down.callee import (\n    number,\n)",
        "from workers.deep import number",  # through the package's front
        "from workers.lazy import number",
        "from .deep.down import callee\nnumber = callee.number",
        "import workers.deep.down.callee as callee\nnumber = callee.number",
    ],
)
def test_a_callee_in_another_folder_is_watched_too(tmp_path, monkeypatch, statement):
    digests = []
    for copy, number in enumerate([1, 1, 2]):
        package = tmp_path / str(copy) / "workers"
        monkeypatch.setattr(cache, "_PACKAGE", package)
        for name, text in {
            "caller.py": CALLER.replace(IMPORT, statement),
            "deep/__init__.py": "from .down.callee import number\n",
            "deep/down/__init__.py": "",
            "deep/down/callee.py": CALLEE.format(number),
            "lazy/__init__.py": "",
            "lazy/__init__.pyi": "from .callee import number\n",
            "lazy/callee.py": CALLEE.format(number),
        }.items():
            (package / name).parent.mkdir(parents=True, exist_ok=True)
            (package / name).write_text(text)
        digests.append(cache._source_digest(package / "caller.py"))
    assert digests[0] == digests[1] != digests[2]


def test_each_signature_is_kept_and_a_damaged_file_is_replaced(root):
    assert result_and_hits(2) == (4, 0)
    [file] = files_in(root)
    assert result_and_hits(0.25) == (0.5, 0)
    assert [result_and_hits(2), result_and_hits(0.25)] == [(4, 1), (0.5, 1)]
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert [result_and_hits(2), result_and_hits(2)] == [(4, 0), (4, 1)]


def test_writers_at_the_same_moment_cannot_mix_up_processors_or_signatures(root):
    keys = [(processor, kind) for processor in ("znver3", "skylake") for kind in ("f4", "f8")]
    files = cache.KernelFiles(doubled, mode=None)

    def write_and_read(key):
        files.write(*key, content := repr(key).encode() * 1000)
        return files.read(*key) == content

    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(write_and_read, keys * 25))
    assert len(files_in(root)) == 4
    assert len(list(root.iterdir())) == 2


def test_without_room_kernels_run_uncached_and_that_is_said_once(root):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.warns(notices.KernelWarning, match="File too large.*NUMBA_CACHE_DIR") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (512, limits[1]))
        try:
            results = [result_and_hits(2), result_and_hits(2)]
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert results == [(4, 0), (4, 0)]
    assert len(caught) == 1
    assert not files_in(root)


def test_kernels_run_if_numba_stores_its_code_in_some_other_way(root, monkeypatch):
    assert result_and_hits(2) == (4, 0)
    monkeypatch.delattr(CompileResult, "_rebuild")
    monkeypatch.delattr(CompileResult, "_reduce")
    with pytest.warns(notices.KernelWarning, match="cannot be saved"):
        assert result_and_hits(2) == (4, 0)


def test_a_closure_is_refused():
    factor = 2
    with pytest.raises(TypeError, match="closure"):
        kernel(lambda number: factor * number)
