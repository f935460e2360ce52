import json
import re
import shutil
import socket
import subprocess

import pandas as pd
import pytest

from service.mounts import locks_are_local
from tests.service.live import smclab, undisturbed
from tests.support import small_study

pytestmark = pytest.mark.xdist_group("service")


def estimates(folder):
    return list(pd.read_csv(folder / "estimates.csv")["estimate"])


@pytest.fixture
def study_file(tmp_path):
    (file := tmp_path / "study.json").write_text(json.dumps(small_study()))
    return file


def test_a_bad_study_gets_a_short_message_and_leaves_nothing(tmp_path):
    (file := tmp_path / "bad.yaml").write_text(
        "model: {name: local_level}\nmethods: [{name: csri}]"
    )
    result = smclab("run", file, "--home", tmp_path / "home", "--out", tmp_path / "out")
    assert result.stderr == "smclab: methods[0].name: unknown method 'csri'; did you mean 'csir'?\n"
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [file])


def test_a_ray_address_where_nothing_listens_ends_the_command_at_once(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        result = smclab("serve", "--home", tmp_path, "--ray-address", address)
    cause = f"smclab: --ray-address: nothing answers at {address} (Connection refused)\n"
    assert (result.returncode, result.stderr) == (2, cause)


@pytest.mark.parametrize(
    ("kind", "options", "refused"),
    [
        ("nfs4", "rw,vers=4.2,local_lock=none", False),
        ("nfs", "rw,vers=3,nolock,local_lock=all", True),
        ("lustre", "rw,flock", False),
        ("lustre", "rw,localflock", True),
        ("fuse.sshfs", "rw", True),
        ("ext4", "rw", False),
    ],
)
def test_a_home_needs_locks_that_other_machines_see(kind, options, refused):
    assert locks_are_local(kind, options.split(",")) == refused


def test_commands_share_the_service_that_holds_their_home(service, study_file, tmp_path):
    home, out = f"--home={service.home}", tmp_path / "out"
    refused = smclab("serve", home, "--port=0")
    assert (refused.returncode, f"it serves at {service.url}" in refused.stderr) == (1, True)
    study = smclab("submit", study_file, home).stdout.strip()
    result = smclab("extend", study, "--grid", "T=5,7", "--out", out, "--server", service.url)
    assert result.returncode == 0, result.stderr
    assert f"Open it in MLflow: {service.mlflow}/#/experiments/" in result.stdout
    assert re.search(r"Bias of state_variance.*\n +kalman +csir\n +T +P=20\n", result.stdout)
    assert estimates(out) == undisturbed(small_study(grid={"T": [10, 20, 5, 7], "particles": [20]}))
    assert study in (out / "report.html").read_text()
    assert (out / "figures" / "measures-state_variance.pdf").exists()
    assert set(pd.read_csv(out / "comparisons.csv")["reference"]) == {
        f"kalman T={length}" for length in (5, 7, 10, 20)
    }
    assert re.search(rf"{study} +small +finished +32/32", smclab("list", home).stdout)


def test_the_files_are_written_though_nobody_reads_the_tables(service, study_file, tmp_path):
    unread = ["sh", "-c", '"$@" | true', "sh"]
    result = smclab("run", study_file, f"--home={service.home}", "--out", tmp_path, prefix=unread)
    assert (result.stderr, (tmp_path / "report.html").exists()) == ("", True)


def test_a_long_backlog_for_mlflow_is_left_to_the_service(service, tmp_path):
    study = small_study(methods=[{"name": "kalman"}], replicates=1, grid={"T": list(range(5, 205))})
    (file := tmp_path / "many.json").write_text(json.dumps(study))
    result = smclab("run", file, f"--home={service.home}", "--out", tmp_path)
    service.client.delete(result.stdout.split()[1])
    assert re.search(r"MLflow lacks \d+ runs so far: the service logs the rest", result.stdout)
    assert (result.returncode, len(estimates(tmp_path))) == (0, 400)


def test_run_on_one_cpu_is_the_same_and_contacts_loopback_alone(study_file, tmp_path):
    isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if (
        not shutil.which("strace")
        or subprocess.run([*isolated, "strace", "true"], capture_output=True).returncode
    ):
        pytest.skip("strace and a network namespace are needed")
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments" / "__init__.py").write_text("raise SystemExit('the user\\'s own')")
    calls = "--trace=connect,sendto,sendmsg,sendmmsg,bind"
    traced = [*isolated, "strace", "-f", "--seccomp-bpf", calls, "-s0", "-o", "trace"]
    result = smclab(
        "run", study_file, "--home=home", "--out=out", "--cpus=1", prefix=traced, cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert estimates(tmp_path / "out") == undisturbed(small_study())
    trace = (tmp_path / "trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', trace))
    assert {"127.0.0.1"} <= addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "docker" not in trace
    assert (" 20/20 " in result.stdout, "MLflow lacks" in result.stdout) == (True, False)
    assert len(list(tmp_path.glob("home/artifacts/1/*/artifacts/likelihood-*.svg"))) == 4
