"""A cluster's container: read-only but for one folder, no network, and a user with no name."""

import os
import shutil
import subprocess

UID = 54321
_NAMESPACES = ["unshare", "--user", "--map-root-user", "--mount", "--net"]
# The install has a mount of its own, in case the temporary folder is not on the root's.
_ENTER = f"""\
set -e
mount --bind "$1" "$1"
mount --bind "$2" "$2"
mount -o remount,bind,ro "$1"
mount -o remount,bind,ro /
cd "$1"
shift 2
exec unshare --user --map-user={UID} --map-group={UID} "$@"
"""
# Libraries hide a failed connection, so each attempt is stopped and written down.
_WATCH = """\
import os, sys

def watch(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname") or (
        event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple)
    ):
        with open(os.environ["NETWORK_ATTEMPTS"], "a") as log:
            print(event, arguments, file=log)
        raise OSError("There is no network")

sys.addaudithook(watch)
"""


class Container:
    def __init__(self, venv, folder):
        self.venv, self.scratch = venv, folder / "scratch"
        self.temporary = self.scratch / "tmp"
        self.temporary.mkdir(parents=True)
        (packages,) = venv.glob("lib/python*/site-packages")
        (packages / "watch_network.py").write_text(_WATCH)
        (packages / "watch_network.pth").write_text("import watch_network\n")
        self._prefix = [*_NAMESPACES, "sh", "-c", _ENTER, "sh", venv, self.scratch]
        self.is_isolated = bool(shutil.which("unshare")) and not self._call(["true"], {}).returncode
        if not self.is_isolated:
            reason = "There are no user namespaces here, so the install stays writable"
            assert not os.environ.get("SPATIALVB_REQUIRE_NAMESPACES"), reason
            print(reason)
            self._prefix = []

    def run(self, program, *arguments, **variables):
        """Run one of the install's programs, and return what it wrote to stderr."""
        done = self._call([self.venv / "bin" / program, *arguments], variables)
        assert not done.returncode, done.stdout + done.stderr
        attempts = self.scratch / "attempts"
        assert not attempts.exists(), attempts.read_text()
        return done.stderr

    def _call(self, command, variables):
        kept = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
        given = {
            "PATH": os.defpath,
            "TMPDIR": self.temporary,
            "NETWORK_ATTEMPTS": self.scratch / "attempts",
        }
        return subprocess.run(
            [*self._prefix, *map(str, command)],
            env=kept | given | variables,
            cwd=self.venv,
            capture_output=True,
            text=True,
            timeout=1200,
        )
