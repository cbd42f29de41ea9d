"""singlet-ct gives one y.txt however it is launched."""

import os
import shutil
import subprocess
import sys

import pytest
from launching import LAUNCHER, launch

pytestmark = pytest.mark.slow
LAUNCHERS = {"MPICH": LAUNCHER, "Open MPI": shutil.which("mpirun.openmpi")}


@pytest.fixture(scope="module")
def solve(cases, tmp_path_factory):
    def run(*launcher, env=None):
        folder = tmp_path_factory.mktemp("run")
        (problem,) = (cases / "sdpb/singlet-ct/input").glob("*.nsv")
        command = [*launcher, sys.executable, "-m", "hpcsdp", "solve", problem, "-o", "out"]
        done = launch(command, cwd=folder, env=env, timeout=3600)
        assert "found primal-dual optimal solution" in done.stdout and "warning" not in done.stderr
        return (folder / "out/y.txt").read_bytes(), done.stdout

    return run


@pytest.fixture(scope="module")
def serial_y(solve):
    return solve()[0]


@pytest.mark.parametrize("library", LAUNCHERS)
@pytest.mark.parametrize("ranks", [2, 7, 64])
def test_any_ranks_under_either_library(solve, serial_y, library, ranks):
    y, text = solve(LAUNCHERS[library] or pytest.skip(f"needs {library}"), "-n", ranks)
    assert y == serial_y and f" {ranks} ranks" in text


@pytest.fixture
def two_hosts():
    """Two network namespaces that are joined to each other and to nothing else."""
    if os.geteuid() or not shutil.which("ip") or not LAUNCHERS["Open MPI"]:
        pytest.skip("needs root, iproute2 and Open MPI")
    names = {f"192.0.2.{host}": f"hpcsdp{os.getpid()}-{host}" for host in (1, 2)}
    first, second = names.values()
    commands = [f"netns add {first}", f"netns add {second}"]
    commands += [f"link add wire netns {first} type veth peer name wire netns {second}"]
    for address, name in names.items():
        commands += [f"-n {name} address add {address}/24 dev wire"]
        commands += [f"-n {name} link set {link} up" for link in ("wire", "lo")]
    try:
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield names
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name], check=False)


def test_two_hosts_over_tcp(solve, serial_y, two_hosts, tmp_path):
    first, second = two_hosts.values()
    remote = tmp_path / "remote"  # in the place of ssh
    remote.write_text(
        f'#!/bin/sh\nshift\nexec ip netns exec {second} unshare -u sh -c "hostname second; $*"\n'
    )
    remote.chmod(0o755)
    inside = ["ip", "netns", "exec", first]
    options = {"plm_rsh_agent": remote, "pml": "ob1", "btl": "tcp,self", "btl_tcp_if_include": "wire"}
    env = {f"OMPI_MCA_{name}": str(value) for name, value in options.items()}
    y, text = solve(
        *inside, LAUNCHERS["Open MPI"], "-H", ",".join(two_hosts), "--bind-to", "none", "-n", 2, env=env
    )
    assert y == serial_y and " 2 ranks" in text
    received = launch([*inside, "cat", "/sys/class/net/wire/statistics/rx_bytes"], cwd=tmp_path).stdout
    assert int(received) > 10**6
