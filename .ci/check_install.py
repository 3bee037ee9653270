"""Install the working tree into a clean environment, as a wheel and from a git URL, and run `bnm demo`."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CLEAN = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "DISPLAY")}


def run(*command, cwd, **environment):
    subprocess.run([str(word) for word in command], cwd=cwd, env=CLEAN | environment, check=True)


def files_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def commit_working_tree(repository):
    listed = subprocess.check_output(["git", "ls-files", "-zco", "--exclude-standard"], cwd=ROOT, text=True)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (repository / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, repository / name)
    git = ("git", "-c", "user.name=check", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for words in (("init", "-q"), ("add", "."), ("commit", "-qm", "Check")):
        run(*git, *words, cwd=repository)


def set_writable(folder, writable):
    for path in (folder, *folder.rglob("*")):
        path.chmod((0o755 if path.is_dir() else 0o644) & (0o777 if writable else 0o555))
        os.utime(path, (1e9, 1e9))  # With equal dates, the second install reuses the first one's kernels.


def check_demo(work, name, sources):
    (package,) = work.glob("venv/lib/*/site-packages/bnm_bempp")
    if differing := {path for path, _ in files_in(package).items() ^ sources.items()}:
        sys.exit(f"The {name} differs from the source in {sorted(map(str, differing))}")
    (folder := work / name).mkdir()
    set_writable(package, False)
    try:
        run(work / "venv/bin/bnm", "demo", cwd=folder, XDG_CACHE_HOME=str(work / "cache"))
    finally:
        set_writable(package, True)
    if files_in(package) != sources:  # Root may write in spite of the permissions.
        sys.exit("bnm demo wrote into the installed package")
    if not (folder / "bnm-demo/field.png").read_bytes().startswith(b"\x89PNG"):
        sys.exit("bnm demo wrote no picture")
    print(f"The {name} installs, and runs read-only")


with tempfile.TemporaryDirectory(prefix="bnm-install-") as temporary:
    work, quietly = Path(temporary), ("--quiet", "--disable-pip-version-check")
    commit_working_tree(work / "source")
    sources, pip = files_in(work / "source/bnm_bempp"), work / "venv/bin/pip"
    run(sys.executable, "-m", "venv", "venv", cwd=work)
    run(pip, "wheel", *quietly, "--no-deps", "./source", cwd=work)
    run(pip, "install", *quietly, "--no-compile", *work.glob("*.whl"), cwd=work)
    check_demo(work, "wheel", sources)
    run(pip, "install", *quietly, "--no-deps", "--force-reinstall", f"git+{work.as_uri()}/source", cwd=work)
    check_demo(work, "git URL", sources)
