"""PostgreSQL, an S3 server and a Dask cluster on 127.0.0.1, for tests and benchmarks."""

import contextlib
import glob
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

HOST = "127.0.0.1"
PASSWORD, SECRET_KEY = "s3cr3t-of-risk", "dummy/secret+key"


def free_port():
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


def postgres_programs():
    """Where Debian puts them."""
    return max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)


class Postgres(contextlib.AbstractContextManager):
    def __init__(self):
        self._programs, self.port = Path(postgres_programs()).parent, free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="obligor-postgres-"))
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        (self._folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self._folder, self._user)
        options = "--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8", "--no-sync"
        self._run("initdb", "data", "--username=risk", "--locale=C", *options)
        self.start()

    def address(self, database="postgres", user="risk"):
        return f"postgresql://{user}@{HOST}:{self.port}/{database}"

    def start(self):
        options = f"-h {HOST} -p {self.port} -k '' -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "-D", "data", "-l", "log", "-o", options)

    def kill(self):
        self._run("pg_ctl", "stop", "--wait", "-D", "data", "--mode=immediate")

    def __exit__(self, *failure):
        with contextlib.suppress(subprocess.CalledProcessError):
            self.kill()
        shutil.rmtree(self._folder)

    def _run(self, program, *arguments):
        command = [self._programs / program, *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, capture_output=True)


class S3(contextlib.AbstractContextManager):
    def __init__(self):
        self.port = free_port()
        command = [sys.executable, "-m", "moto.server", "-H", HOST, "-p", str(self.port)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, env=os.environ | self.environment(), **quiet)
        for _ in range(600):
            with contextlib.suppress(OSError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.1)
        self.kill()
        raise TimeoutError("moto did not start")

    def environment(self, port=None):
        """With which a client looks nowhere else."""
        return {
            "AWS_ENDPOINT_URL": f"http://{HOST}:{port or self.port}",
            "AWS_ENDPOINT_URL_S3": f"http://{HOST}:{port or self.port}",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_MAX_ATTEMPTS": "1",
            "no_proxy": HOST,
        }

    def kill(self):
        self._process.kill()
        self._process.wait()

    def __exit__(self, *failure):
        self.kill()


class Relay(contextlib.AbstractContextManager):
    """Stands before a server, and dies after so many bytes. What the server holds survives."""

    def __init__(self, port, lifetime):
        self._listener = socket.create_server((HOST, 0))
        self.port, self._left, self._sockets = self._listener.getsockname()[1], lifetime, []
        threading.Thread(target=self._serve, args=[port], daemon=True).start()

    def _serve(self, port):
        with contextlib.suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection((HOST, port))
                self._sockets += ends
                for pair in ends, ends[::-1]:
                    threading.Thread(target=self._pass_on, args=pair, daemon=True).start()

    def _pass_on(self, source, target):
        with contextlib.suppress(OSError):
            while piece := source.recv(1 << 14):
                self._left -= len(piece)
                if self._left < 0:
                    return self.__exit__()
                target.sendall(piece)
            target.shutdown(socket.SHUT_WR)
        return None

    def __exit__(self, *failure):
        for each in self._listener, *self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()


def dask_cluster(**options):
    """Return a cluster on this machine, all of whose ports are bound to the loopback address."""
    import distributed

    ports = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(host=HOST, threads_per_worker=1, **ports, **options)
