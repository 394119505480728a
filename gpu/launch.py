"""Run one Python script as several JAX processes. Batches, chains and grids spread over them.

    python gpu/launch.py --processes 2 script.py ARGUMENTS     on this machine
    srun python gpu/launch.py --cluster script.py ARGUMENTS    one process a Slurm or MPI task

Every process runs the whole script and gets the whole result, so write files from process 0 only.
"""

import argparse
import os
import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

LOOPBACK = "127.0.0.1"


def run_script(arguments: argparse.Namespace) -> None:
    import jax

    on_cpu = os.environ.get("JAX_PLATFORMS") == "cpu"
    if on_cpu:
        # On JAX 0.12 a grid that is spread over CPU hosts can hang once the cache holds its program.
        jax.config.update("jax_enable_compilation_cache", False)
    if arguments.cluster:
        jax.distributed.initialize()  # reads the scheduler's variables
    else:
        address, rank = arguments.coordinator, arguments.rank
        devices = None if on_cpu else [rank]
        jax.distributed.initialize(
            address, arguments.processes, rank, devices, coordinator_bind_address=address
        )
    sys.argv = [arguments.script, *arguments.rest]
    sys.path[0] = str(Path(arguments.script).resolve().parent)
    runpy.run_path(arguments.script, run_name="__main__")


def run_processes(arguments: argparse.Namespace) -> int:
    """Start the processes, and end them all once one fails: the rest would wait for it."""
    with socket.create_server((LOOPBACK, 0)) as free:
        address = f"{LOOPBACK}:{free.getsockname()[1]}"
    common = [sys.executable, __file__, "--processes", str(arguments.processes), "--coordinator", address]
    workers = [
        subprocess.Popen([*common, "--rank", str(rank), arguments.script, *arguments.rest])
        for rank in range(arguments.processes)
    ]
    try:
        while True:
            codes = [worker.poll() for worker in workers]
            if any(codes) or None not in codes:
                return next((code for code in codes if code), 0)
            time.sleep(0.1)
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--processes", type=int, help="start this many on this machine, one a GPU")
    where.add_argument("--cluster", action="store_true", help="join the tasks that a scheduler started")
    parser.add_argument(
        "--restarts", type=int, default=0, help="run again this often after a worker is killed"
    )
    parser.add_argument("--rank", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--coordinator", help=argparse.SUPPRESS)
    parser.add_argument("script")
    parser.add_argument("rest", nargs=argparse.REMAINDER, metavar="ARGUMENTS")
    arguments = parser.parse_args()
    if not Path(arguments.script).is_file():
        parser.error(f"there is no script {arguments.script}")
    if not arguments.cluster and not 1 <= arguments.processes <= 64:
        parser.error("--processes must be from 1 to 64")
    if arguments.cluster or arguments.rank is not None:
        run_script(arguments)
        return 0
    code = run_processes(arguments)
    for _ in range(arguments.restarts):
        if code:
            print(f"A worker ended with status {code}. Starting again.", file=sys.stderr)
            code = run_processes(arguments)
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(main())
