"""Real processes for the tests and the benchmarks. Everything listens on loopback only."""

import socket
import subprocess
import sys
import sysconfig
import time
import venv
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

KCSTATS = [str(Path(sys.executable).with_name("kcstats"))]


def installed(requirement, folder):
    """Install kcstats alone into a new environment that borrows this one's libraries. Returns its command."""
    venv.create(folder)
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    (Path(paths["purelib"]) / "borrowed.pth").write_text(str(Path(psutil.__file__).parent.parent))
    python = Path(paths["scripts"]) / Path(sys.executable).name
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([python, "-m", "pip", "install", *options, requirement], cwd=folder, check=True)
    return python.with_name("kcstats")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, what, seconds=180, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(pause)
    return result


def gone(processes):
    return not any(map(_is_alive, processes))


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:  # it ended between the two questions
        return False


def listening_addresses(processes):
    """Return the addresses on which the processes listen. One that has ended meanwhile has none."""
    addresses = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            addresses |= {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"}
    return addresses


@contextmanager
def started(command, log, **options):
    """A child that is ended on the way out, with both its streams in the log."""
    with Path(log).open("wb") as file:
        child = subprocess.Popen([str(part) for part in command], stdout=file, stderr=file, **options)
    try:
        yield child
    finally:
        child.terminate()
        try:
            child.wait(30)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


@dataclass
class Cluster:
    address: str
    workers: list


@contextmanager
def dask_cluster(folder):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(name, *arguments, ready):
            local = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                f"127.0.0.1:{free_port()}",
            ]
            log = Path(folder) / f"{name}.log"
            child = stack.enter_context(
                started([sys.executable, "-m", "dask", *arguments, *local], log, cwd=folder)
            )
            wait_for(lambda: ready in log.read_text(), name)
            return child

        start("scheduler", "scheduler", "--port", port, ready="Scheduler at")
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", folder]
        yield Cluster(
            address,
            [start(f"worker-{n}", "worker", address, *options, ready="Registered to") for n in (1, 2)],
        )
