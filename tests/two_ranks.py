"""Two ranks that stay up and run one job after another, since each start costs seconds.

A test of how a process ends, or of its memory, needs one of its own: use `run_python` there.
"""

import gc
import io
import json
import os
import runpy
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path


class TwoRanks:
    def __init__(self, command, environment):
        self.command, self.environment, self.process = [*command, __file__], environment, None

    def __call__(self, *words, cwd="."):
        """Run a script, or else the `netform` command. Returns what the ranks have printed."""
        if not self.process or self.process.poll() is not None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self.process = subprocess.Popen(self.command, env=self.environment, **pipes)
        job = [str(Path.cwd() / cwd), *map(str, words)]
        print(json.dumps(job), file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("printed "):
                return json.loads(line.removeprefix("printed "))
        raise AssertionError(f"The ranks ended with {self.process.wait()}: see their stderr.")

    def close(self):
        if self.process and self.process.poll() is None:
            self.process.communicate("null\n", timeout=60)


def serve():
    import firedrake as fd

    from firedrake_netform.cli import main

    gc.freeze()  # a parallel solve collects garbage, and need not look through the libraries
    sys.path.append(str(Path(__file__).parents[1]))  # as pytest does, for `benchmarks`
    world = fd.COMM_WORLD
    while True:
        job = json.loads(sys.stdin.readline() or "null") if world.rank == 0 else None
        arrival = world.Ibarrier()
        while not arrival.Test():  # a blocking call would spin
            time.sleep(0.02)
        if not (job := world.bcast(job)):
            return
        os.chdir(job[0])
        with redirect_stdout(io.StringIO()) as printed:
            if job[1].endswith(".py"):
                runpy.run_path(job[1])
            else:
                main(job[1:], standalone_mode=False)
        if texts := world.gather(printed.getvalue()):
            print("\nprinted", json.dumps("".join(texts)), flush=True)


if __name__ == "__main__":
    serve()
