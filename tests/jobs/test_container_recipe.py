"""The container's install script and test, replayed in a clean Debian root. No container engine is used."""

import os
import re
import shutil
from pathlib import Path

import pytest
from launching import launch

TOP = Path(__file__).parents[2]
DEFINITION = (TOP / "containers/hpcsdp.def").read_text()


def section(name):
    return re.search(rf"^%{name}\n(.*?)(?=^%|\Z)", DEFINITION, re.S | re.M)[1].strip()


def test_both_recipes_copy_the_same_files_and_run_the_same_scripts():
    lines = [line.split() for line in (TOP / "containers/Dockerfile").read_text().splitlines()]
    copied = [name for words in lines if words[:1] == ["COPY"] for name in words[1:-1]]
    assert copied == section("files").split()[::2] and all((TOP / name).exists() for name in copied)
    assert [" ".join(words[1:]) for words in lines if words[:1] == ["RUN"]] == [
        section("post"),
        section("test"),
    ]


@pytest.mark.slow
def test_the_definition_installs_and_passes_in_a_clean_root(tmp_path):
    if os.geteuid() or not shutil.which("debootstrap"):
        pytest.skip("needs root and debootstrap")
    root = tmp_path / "root"
    if archive := os.environ.get("HPCSDP_DEBIAN_ROOT"):  # a tar archive of such a folder `root`
        launch(["tar", "-xf", Path(archive).resolve()], cwd=tmp_path)
    else:
        launch(["debootstrap", "--variant=minbase", "bookworm", root], cwd=tmp_path, timeout=3600)
    for source, target in map(str.split, section("files").splitlines()):
        (root / target[1:]).parent.mkdir(parents=True, exist_ok=True)
        if (TOP / source).is_dir():
            shutil.copytree(
                TOP / source, root / target[1:], ignore=shutil.ignore_patterns("*.so", "__pycache__")
            )
        else:
            shutil.copy(TOP / source, root / target[1:])
    # An engine would lend the host's name servers; a site may also have its own certificates for pip.
    shutil.copy("/etc/hosts", root / "etc/hosts")
    env = "PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root"
    if "PIP_CERT" in os.environ:
        shutil.copy(os.environ["PIP_CERT"], root / "tmp/site.pem")
        env += " PIP_CERT=/tmp/site.pem"
    mounts = "mount -t proc proc root/proc; mount --rbind /dev root/dev; mount --rbind /sys root/sys"

    def inside(script):
        command = f'{mounts}; exec chroot root env -i {env} sh -ec "$0"'
        return launch(["unshare", "--mount", "sh", "-ec", command, script], cwd=tmp_path, timeout=3600).stdout

    inside(section("post"))
    assert inside(section("test")).count("solved on 2 ranks") == 2
    shutil.rmtree(root)
