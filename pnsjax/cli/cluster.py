"""Joining a job of several processes, and leaving it."""

import os
import signal
import socket
import sys
import threading
import time

from pnsjax.base.errors import InputError

_GRACE = 20.0  # s from a signal to the exit, at most; Slurm's own wait is 30 s by default
_VARIABLES = ("PNSJAX_COORDINATOR", "PNSJAX_PROCESSES", "PNSJAX_PROCESS_ID")


def join() -> None:
    import jax

    jax.config.update("jax_enable_preemption_service", False)  # or that would take SIGTERM, and do nothing
    _keep_stdout_for_results()
    _exit_if_stuck()
    address, *numbers = (os.environ.get(name) for name in _VARIABLES)
    try:
        count, index = (None if text is None else int(text) for text in numbers)
        jax.distributed.initialize(address, count, index)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"--distributed could not join a Slurm or Open MPI job ({error}); without one, set {', '.join(_VARIABLES)}"
        ) from None


def leave(status: int) -> None:
    """At once, if this process is in a job. JAX would wait five minutes for the others, which may be at work still."""
    jax = sys.modules.get("jax")
    if jax and hasattr(jax, "distributed") and jax.distributed.is_initialized():
        sys.stdout.flush()
        os._exit(status)


def _keep_stdout_for_results() -> None:
    """Gloo and NCCL greet on file descriptor 1. That becomes stderr, and Python keeps the real one."""
    if sys.__stdout__ and sys.stdout is sys.__stdout__:
        sys.stdout.flush()
        sys.stdout = open(os.dup(1), "w", 1, sys.stdout.encoding, sys.stdout.errors)  # noqa: SIM115
        os.dup2(2, 1)


def _exit_if_stuck() -> None:
    """Python runs a signal's handler only between its own steps, and a wait for another host is one step."""
    if threading.current_thread() is not threading.main_thread():
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())

    def watch() -> None:
        while (number := receiver.recv(1)[0]) not in (signal.SIGTERM, signal.SIGINT):
            pass
        time.sleep(_GRACE)
        os._exit(128 + number)

    threading.Thread(target=watch, daemon=True).start()
