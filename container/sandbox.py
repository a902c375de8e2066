"""Running a program in the image, confined as on a cluster."""

import json
import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VERSION = runpy.run_path(str(ROOT / "bids_clustcorr" / "_version.py"))["__version__"]
USER = f"{os.getuid() or 1234}:{os.getgid() or 1234}"
SHM_MB = 64  # Docker's default
HOST_VARIABLES = {
    "HOME": "/nonexistent",
    "PYTHONPATH": "/host",
    "PYTHONHOME": "/host",
    "PYTHONUSERBASE": "/host",
    "PYTHONWARNINGS": "error",
    "MPLBACKEND": "a_backend_of_the_host",
    "MPLCONFIGDIR": "/host",
    "LANG": "fr_FR.UTF-8",
}
# Buildah's chroot shares the network and /dev/shm of whatever starts it, so it is started with its own.
OWN_NAMESPACES = [
    "unshare",
    "--net",
    "--mount",
    "sh",
    "-c",
    f'mount -t tmpfs -o size={SHM_MB}m shm /dev/shm && "$@"',
    "-",
]


@dataclass(frozen=True)
class Sandbox:
    """The image, with `scratch`/out at /out, and a folder of input at /data."""

    engine: str
    image: str
    scratch: Path
    entrypoint: list[str]
    container: str | None  # Buildah's working container

    @property
    def out(self) -> Path:
        return self.scratch / "out"

    def script(self, name: str, *arguments: str, data: Path | None = None, code: int = 0) -> str:
        """Run one of container/inside/ with the image's Python."""
        return self.run(["-I", f"/host/inside/{name}", *arguments], data, "/opt/venv/bin/python", code)

    def run(
        self, arguments: Sequence[str], data: Path | None = None, program: str = "", code: int = 0, **variables: str
    ) -> str:
        options = ["--user", USER, *(f"--env={name}={value}" for name, value in (HOST_VARIABLES | variables).items())]
        options += [f"--volume={self.out}:/out", f"--volume={self.scratch / 'host'}:/host:ro"]
        options += [f"--volume={data or self.scratch / 'host'}:/data:ro"]
        if self.container:
            # Buildah has no --read-only. These are the software, and the folders in which any user could write.
            root = output_of("buildah", "mount", self.container)
            options += [f"--volume={root}/{name}:/{name}:ro" for name in ("opt", "usr", "var", "tmp")]
            command = [*OWN_NAMESPACES, "buildah", "run", "--isolation=chroot", "--workingdir=/host", *options]
            command += [self.container, "--"]
            command += [program] if program else self.entrypoint
        else:
            options += ["--userns=keep-id"] if self.engine == "podman" and os.getuid() else []
            options += [f"--entrypoint={program}"] if program else []
            command = [self.engine, "run", "--rm", "--read-only", "--network=none", "--workdir=/host", *options]
            command += [f"--shm-size={SHM_MB}m", self.image]
        done = subprocess.run([*command, *arguments], stdin=subprocess.DEVNULL, capture_output=True, text=True)
        said = done.stdout + done.stderr
        require(done.returncode == code, f"{shlex.join(done.args)}\nended with {done.returncode}:\n{said}")
        require("Traceback" not in said, f"the run complained:\n{said}")
        return done.stdout


@contextmanager
def sandbox_of(engine: str, image: str) -> Iterator[Sandbox]:
    if engine == "buildah":
        config = json.loads(output_of("buildah", "inspect", "--type=image", image))["OCIv1"]["config"]
    else:
        config = json.loads(output_of(engine, "image", "inspect", image))[0]["Config"]
    require(config["Labels"]["org.opencontainers.image.version"] == VERSION, f"the image's label is not {VERSION}")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for folder, mode in ((scratch / "out", 0o777), (scratch / "host", 0o755)):
            folder.mkdir()
            folder.chmod(mode)
        for module in ("numpy", "sitecustomize", "bids_clustcorr"):
            (scratch / "host" / f"{module}.py").write_text("raise SystemExit('a package of the host was imported')\n")
        shutil.copytree(ROOT / "container" / "inside", scratch / "host" / "inside")
        container = output_of("buildah", "from", "--pull-never", image) if engine == "buildah" else None
        try:
            yield Sandbox(engine, image, scratch, config["Entrypoint"], container)
        finally:
            if container:
                output_of("buildah", "rm", container)


def output_of(*command: str, environment: dict[str, str] | None = None) -> str:
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    require(done.returncode == 0, f"{shlex.join(command)}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def require(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"Failed: {failure}")
