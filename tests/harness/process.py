"""A child process with a log file, and the faults that can be done to it."""

from __future__ import annotations

import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from .waiting import PATIENCE, wait_for

ROOT = Path(__file__).resolve().parents[2]
BATON = Path(os.environ.get("BATON_BIN", ROOT / "target/debug/baton")).absolute()
STATIC_BATON = Path(os.environ.get("BATON_STATIC_BIN", BATON.parent / "static/baton")).absolute()
"""Made by tests/run, for the image and the packages."""


def run(*argv: object, env: Mapping[str, str] | None = None, timeout: float = 4 * PATIENCE) -> str:
    """Runs a program that has to succeed, and returns its standard output."""
    done = _run(argv, env=env, timeout=timeout)
    assert done.returncode == 0, f"{argv} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout


def run_baton(
    *args: object,
    stdin: str = "",
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Runs `baton` to its end and captures what it prints."""
    return _run([BATON, *args], stdin, cwd, env)


def _run(
    argv: Sequence[object],
    stdin: str = "",
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    timeout: float = PATIENCE,
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [str(arg) for arg in argv],
        input=stdin,
        capture_output=True,
        text=True,
        cwd=cwd,
        env={**os.environ, **(env or {})},
        timeout=timeout,
        check=False,
    )


class Process:
    def __init__(
        self,
        name: str,
        argv: Sequence[object],
        folder: Path,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.name = name
        self.argv = [str(arg) for arg in argv]
        self.folder = folder
        self.env = dict(env or {})
        self.log_path = folder.with_name(f"{folder.name}.log")
        self.frozen = False
        self._child: subprocess.Popen[bytes] | None = None
        folder.mkdir(parents=True, exist_ok=True)
        self.log_path.touch()

    def __repr__(self) -> str:
        return self.name

    @property
    def child(self) -> subprocess.Popen[bytes]:
        assert self._child is not None, f"{self} was never started"
        return self._child

    @property
    def pid(self) -> int:
        return self.child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def spawn(self) -> None:
        """Starts the process, without waiting for anything."""
        assert not self.running, f"{self} is running already"
        self.frozen = False
        # The kernel ends the child when the *thread* that started it ends, so only the main
        # thread may ask for that. It leaves nothing behind when pytest itself is killed.
        on_main_thread = threading.current_thread() is threading.main_thread()
        guard = ["setpriv", "--pdeathsig", "KILL"] if on_main_thread else []
        with self.log_path.open("ab") as log:
            self._child = subprocess.Popen(
                [*guard, *self.argv],
                cwd=self.folder,
                env={**os.environ, **self.env},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def kill(self) -> None:
        """SIGKILL, and waits for the end."""
        if self.running:
            self.child.kill()
            self.child.wait()

    def terminate(self, how: signal.Signals = signal.SIGTERM) -> int:
        """Asks the process to stop, and returns its exit code."""
        self.child.send_signal(how)
        return self.wait_exit()

    def wait_exit(self) -> int:
        return self.child.wait(PATIENCE)

    def freeze(self) -> None:
        """SIGSTOP, and waits until every thread has stopped."""
        self.child.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        self.frozen = True

    def thaw(self) -> None:
        self.child.send_signal(signal.SIGCONT)
        self.frozen = False

    def log(self) -> str:
        """All that the process has printed, across restarts."""
        return self.log_path.read_text(errors="replace")

    def wait_log(self, text: str, times: int = 1) -> None:
        wait_for(f"{self} to print {text!r}", lambda: self.log().count(text) >= times)
