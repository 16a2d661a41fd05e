"""Real servers on loopback, and a base for tests that use one."""

import atexit
import contextlib
import functools
import itertools
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

import factflow

ROOT = Path(__file__).resolve().parents[3]
COMMAND = ["node", str(ROOT / "dist/src/cli/main.js")]
#: No test waits longer than this for something that should come.
PATIENCE = 20

_numbers = itertools.count()


def run(*args, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, args)), capture_output=True, text=True, timeout=60, **options)
    if done.returncode != 0:
        raise AssertionError(f"{args} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


class Server:
    def __init__(self, *flags):
        command = [*COMMAND, "serve", "--listen", "127.0.0.1:0", "--log-level", "error", *map(str, flags)]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        atexit.register(self.kill)
        line = self._process.stdout.readline()
        if not line.startswith("listening on "):
            raise AssertionError("the server did not start; is it built?")
        self.address = line.split()[-1]

    def kill(self):
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)


class Nats:
    def __init__(self):
        self._folder = tempfile.TemporaryDirectory()
        # Debian installs it where only root's PATH looks.
        program = shutil.which("nats-server") or "/usr/sbin/nats-server"
        command = [program, "-js", "-a", "127.0.0.1", "-p", "-1", "-sd", self._folder.name]
        self._process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        atexit.register(self.kill)
        for line in self._process.stderr:
            if found := re.search(r"Listening for client connections on (\S+)", line):
                self.address = found[1]
                return
        raise AssertionError("nats-server did not start")

    def kill(self):
        self._process.kill()
        self._process.wait()
        self._process.stderr.close()
        self._folder.cleanup()


@functools.cache
def shared_server():
    # Starting a thread for each test's database would take longer than the tests.
    return Server("--threads", 1, "--limit", "strict:readerRows=10")


class Case(unittest.TestCase):
    @functools.cached_property
    def db(self):
        """An empty database on the shared server."""
        return self.connect(shared_server().address)

    @functools.cached_property
    def database(self):
        return f"test-{next(_numbers)}"

    def connect(self, address, **options):
        db = factflow.connect(address, **{"database": self.database, **options})
        self.addCleanup(db.close)
        return db

    def serve(self, *flags):
        server = Server(*flags)
        self.addCleanup(server.kill)
        return server

    def folder(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        return Path(folder.name)

    def take(self, subscription):
        update = subscription.poll(PATIENCE)
        self.assertIsNotNone(update, "no update came")
        return update

    def eventually(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            self.assertLess(time.monotonic(), deadline, "it never came about")
            time.sleep(0.01)

    @contextlib.contextmanager
    def refused(self, code="INVALID_ARGUMENT", pattern="", reason=None):
        with self.assertRaisesRegex(factflow.FactflowError, pattern) as caught:
            yield caught
        self.assertEqual((caught.exception.code, caught.exception.reason), (code, reason), caught.exception)
