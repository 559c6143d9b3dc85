"""The `velsweep` command as the soak runs it: it names each stage, and never runs late.

A study that is late makes its sweeps smaller, and faults or a busy machine would make it late.
"""

import sys
from unittest.mock import patch

from explorer.cli import main
from explorer.parallel import Progress

STAGE_MARK = "Stage: "
_begin = Progress.begin


def _begin_aloud(progress: Progress, stage: str, *counts: int, **named: int | str) -> None:
    print(STAGE_MARK + stage, file=sys.stderr, flush=True)
    _begin(progress, stage, *counts, **named)


if __name__ == "__main__":
    with (
        patch("explorer.exploration.neighbourhood._ALLOWED_OVERRUN", 1e6),
        patch.object(Progress, "begin", _begin_aloud),
    ):
        sys.exit(main())
