"""Whole commands, in new processes: with nothing compiled yet, and again."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile

from harness import show, timed

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        empty = os.environ | {
            "NUMBA_CACHE_DIR": cache,
            "PYTENSOR_FLAGS": f"base_compiledir={cache}",
        }
        commands = {"--help": "--help", "first demo": "demo", "next demo": "demo"}
        seconds = {}
        for name, argument in commands.items():
            command = [sys.executable, "-m", "utlvce_pm", argument]
            seconds[name] = timed(
                subprocess.run, command, env=empty, check=True, capture_output=True
            )[1]
    show("Seconds", [seconds | {"first over next": seconds["first demo"] / seconds["next demo"]}])
