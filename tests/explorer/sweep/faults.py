"""Loaded into workers as a Dask preload: obeys the orders that a test leaves in $FAULTS."""

import os
import signal
import time
from pathlib import Path

import explorer
from workers import scoring


def dask_setup(worker):
    folder, score_models = Path(os.environ["FAULTS"]), scoring.score_models
    explorer.__version__ = os.environ.get("FAULTS_VERSION", explorer.__version__)

    def order(name):
        try:
            return (folder / name).read_text()
        except FileNotFoundError:
            return ""

    def faulty(problem, space, models, method):
        first = int(models[0])
        if method == "fast":
            if order("crash") == str(first):
                os.kill(os.getpid(), signal.SIGKILL)
            while first >= int(order("hold") or space.size):
                (folder / f"held-{os.getpid()}").touch()
                time.sleep(0.1)
            time.sleep(float(order("delay") or 0))
        misfit = score_models(problem, space, models, method)
        (folder / f"scored-{method}-{first}-{os.getpid()}").touch()
        return misfit

    scoring.score_models = faulty
