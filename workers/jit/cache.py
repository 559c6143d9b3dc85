"""Where compiled code is kept, so that it never goes stale and is never mixed up.

Compiled code embeds its callees, so a module's folder is named after its source and all the source
it imports. A file's path says all that its code depends on, and the file appears whole or not at
all. So any number of processes, on any processors, can share the cache without a lock.
"""

import ast
import getpass
import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from workers.notices import tell_once

_PACKAGE = Path(__file__).parents[1]
# Parsing whole files would add a tenth of a second to every start.
_IMPORT = re.compile(
    r"^ *((?:from (?:workers|\.)[\w.]* import |import (?=workers))(?:\([^)]*\)|.*))", re.MULTILINE
)
_VERSIONS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
_SEAL_BYTES = hashlib.sha256().digest_size


class KernelFiles:
    """The files of one kernel, compiled in one mode: one for each processor and signature."""

    def __init__(self, function: Callable[..., Any], mode: object) -> None:
        code = function.__code__
        self._source = _source_digest(Path(code.co_filename))
        self._name = f"{function.__module__}.{function.__name__}-{code.co_firstlineno}"
        self._mode = mode

    def _path(self, processor: object, signature: str) -> Path:
        if (root := cache_root()) is None:
            raise OSError("no folder for them is writable")
        platform = _digest(repr((processor, _VERSIONS, self._mode)).encode())
        return root / platform / self._source / f"{self._name}-{_digest(signature.encode())}"

    def read(self, processor: object, signature: str) -> bytes:
        """What was written. Raises OSError if that is absent or damaged."""
        sealed = self._path(processor, signature).read_bytes()
        if hashlib.sha256(content := sealed[_SEAL_BYTES:]).digest() != sealed[:_SEAL_BYTES]:
            raise OSError("the file is damaged")
        return content

    def write(self, processor: object, signature: str, content: bytes) -> None:
        """Write a file, or leave none."""
        path = self._path(processor, signature)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def failure_to_save_told() -> Iterator[None]:
    """Go on without the cache, whatever is raised."""
    try:
        yield
    except Exception as error:
        place = f" in {cache_root()}" if cache_root() else ""
        cause = getattr(error, "strerror", None) or error
        tell_once(
            f"The compiled kernels cannot be saved{place} ({cause}), so every process compiles "
            "them anew. Set NUMBA_CACHE_DIR to a folder with room."
        )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def cache_root() -> Path | None:
    """The first writable place among NUMBA_CACHE_DIR, the user's cache and the temporary folder."""
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(name) and _is_usable(folder := Path(os.environ[name], "velsweep")):
            return folder
    home_cache = Path(os.path.expanduser("~/.cache/velsweep"))  # noqa: PTH111 (never raises)
    if home_cache.is_absolute() and _is_usable(home_cache):
        return home_cache
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        temporary = Path(tempfile.gettempdir(), f"velsweep-{user}")
    except OSError:
        return None
    return temporary if _is_usable(temporary) else None


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        # The cache holds code that gets run, so another user's folder will not do.
        return not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
    except OSError:
        return False


@cache
def _source_digest(module: Path) -> str:
    reached, waiting = {module}, [module]
    while waiting:
        new = _imported_files(waiting.pop()) - reached
        reached |= new
        waiting += new
    sources = sorted(path.read_bytes() for path in reached)
    return _digest(b"".join(sources))


@cache
def _imported_files(module: Path) -> frozenset[Path]:
    """The files of this package that a module imports, in whichever way and from any folder."""
    named: list[Path] = []
    for statement in _IMPORT.findall(module.read_text(encoding="utf-8")):
        node = ast.parse(statement).body[0]
        assert isinstance(node, ast.Import | ast.ImportFrom)
        base = _PACKAGE.parent
        if isinstance(node, ast.ImportFrom):
            base = module.parents[node.level - 1] if node.level else base
            named.append(base := base.joinpath(*(node.module or "").split(".")))
        named += [base.joinpath(*alias.name.split(".")) for alias in node.names]
    # A lazy front names its modules in its stub.
    endings = ".py", "/__init__.py", "/__init__.pyi"
    files = (Path(f"{path}{ending}") for path in named for ending in endings)
    return frozenset(file for file in files if file.is_relative_to(_PACKAGE) and file.is_file())
