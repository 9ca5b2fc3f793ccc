"""Running Scheme in its hosts."""

import os
import shutil
import subprocess

import pytest

from transforms.onepass import cps
from twolevel import scheme

HOSTS = {
    "guile": (["guile", "guile-3.0"], ["--no-auto-compile"]),
    "chez": (["chezscheme", "chez", "scheme"], ["--script"]),
}


def tool(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(f"{names[0]} is not installed")
    return found


class Host:
    def __init__(self, name, folder):
        self.name, self.folder = name, folder
        self.command = [tool(*HOSTS[name][0]), *HOSTS[name][1], "program.scm"]

    def __call__(self, text, status=0):
        if self.name == "chez" and "(scheme base)" in text:
            pytest.skip("Chez has no (scheme base)")
        (self.folder / "t.txt").unlink(missing_ok=True)
        (self.folder / "program.scm").write_text(text, encoding="utf-8")
        done = subprocess.run(
            self.command,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=int(os.environ.get("HOST_SECONDS", "240")),
        )
        self.errors = done.stderr
        assert bool(done.returncode) == bool(status), done.stderr[-2000:]
        return done.stdout


def transformed(text, selective=False, **options):
    return scheme.show(cps(scheme.parse(text, **options), selective=selective))
