"""A real PostgreSQL on loopback: the one that is installed, or else Debian's, from a cache."""

import contextlib
import os
import pwd
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from deploy.kafka.broker import HOST, free_port
from tests.support.daemon import eventually
from tests.support.debian import cached

_CACHE = Path(__file__).parents[2] / ".postgres_cache"
_DEBIAN_SERVER = "usr/lib/postgresql/*/bin/initdb"
_SETTINGS = {"wal_level": "logical", "fsync": "off", "jit": "off", "unix_socket_directories": ""}


class Postgres:
    """Its superuser is postgres, with no password."""

    def __init__(self, programs, environment):
        self.port = free_port()
        self._psql = [programs / "psql", "-XqAt", "-vON_ERROR_STOP=1", "-Upostgres"]
        self._psql += [f"-h{HOST}", f"-p{self.port}"]
        self._environment = environment

    def run(self, script):
        """The rows that its statements return, as text. Each statement commits by itself."""
        done = self._try(script)
        assert done.returncode == 0, done.stderr
        return [line.split("|") for line in done.stdout.splitlines()]

    def answers(self):
        return self._try("SELECT 1").returncode == 0

    def _try(self, script):
        options = {"env": self._environment, "capture_output": True, "encoding": "utf-8"}
        return subprocess.run(self._psql, input=script, **options)


@contextlib.contextmanager
def running_postgres():
    """As root it runs as nobody, who may not enter pytest's folders, nor perhaps the cache."""
    with tempfile.TemporaryDirectory(prefix="livepath-postgres-") as folder:
        environment = {"LC_ALL": "C", "PGCLIENTENCODING": "UTF8"}
        if not (programs := _installed()):
            fetched = cached(_CACHE, _packages, "DEBEZIUM", "put PostgreSQL's initdb on the PATH")
            root = Path(shutil.copytree(fetched, Path(folder, "root"), symlinks=True))
            programs = next(root.glob(_DEBIAN_SERVER)).parent
            libraries = [*root.glob("usr/lib/*-linux-*"), *root.glob("lib/*-linux-*")]
            environment["LD_LIBRARY_PATH"] = ":".join(map(str, libraries))
        options = {"cwd": folder, "env": environment}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid}
        initdb = [programs / "initdb", "-Ddata", "-Upostgres", "-Atrust", "-EUTF8", "--no-sync"]
        subprocess.run(initdb, check=True, **options)

        database = Postgres(programs, environment)
        settings = _SETTINGS | {"listen_addresses": HOST, "port": database.port}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        with subprocess.Popen([programs / "postgres", "-Ddata", *flags], **options) as server:
            try:
                eventually(lambda: server.poll() is not None or database.answers())
                assert server.poll() is None, "PostgreSQL exited"
                yield database
            finally:
                server.send_signal(signal.SIGQUIT)


def _installed():
    initdb = shutil.which("initdb") or next(Path("/").glob(_DEBIAN_SERVER), None)
    return initdb and Path(initdb).resolve().parent


def _packages(apt):
    """The server, psql, and the libraries that this system lacks, except those of the JIT."""
    plan = apt("apt-get", "install", "--simulate", "--no-install-recommends", "postgresql")
    return re.findall(r"^Inst (postgresql-(?:client-)?\d+|lib(?!llvm|z3)\S+) ", plan, re.MULTILINE)
