from tests.explorer.sweep.harness import client, config, copy, scored, stage, unbroken

__all__ = ["client", "config", "copy", "scored", "stage", "unbroken"]
