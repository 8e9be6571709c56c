"""`battbench data`, against a server on loopback."""

import gzip
import hashlib
import http.server
import io
import os
import threading
import zipfile
from collections import Counter

import gymnasium as gym
import numpy as np
import pandas as pd
import pooch.core
import pytest

from batt_env.site_files import default_data_folder
from experiments import data as command
from experiments.cli import main
from experiments.study.shipped.originals import fetch, sources

HOME = "BatteryDemandChargeHome-v0"
HALF_HOURS = 300 * 48  # from July 2010 past both of Sydney's clock changes


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked[self.path] += 1
        if (content := server.files.get(self.path)) is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        is_dropped = server.asked[self.path] <= server.drops.get(self.path, 0)
        self.wfile.write(content[: len(content) // 2] if is_dropped else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(pooch.core.time, "sleep", lambda _: None)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files, running.drops, running.asked = {}, {}, Counter()
        running.flags = ["data", "--mirror", f"http://127.0.0.1:{running.server_port}"]
        threading.Thread(target=running.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        yield running
        running.shutdown()


def invented_home():
    """Its load's energy is its row's number, in Wh."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("74/data.pkl", b"not a pickle")
        archive.writestr("74/data/1", (np.arange(HALF_HOURS) / 1000).astype("<f4").tobytes())
        archive.writestr("74/data/2", np.full(HALF_HOURS, 0.1, "<f4").tobytes())
    return file.getvalue()


def invented_plants(number):
    """Two files of four readings, as the originals order them. The first hour is the autumn's repeated one."""
    ends = ["02:45", "03:00", "02:15", "02:30"]
    rows = [f"2016-10-30 {end}:00,{number + row}" for row, end in enumerate(ends)]
    return ("\n".join([f"Time stamp,LG {number}", *part]).encode() for part in ([rows[0], rows[3]], rows[1:3]))


@pytest.fixture
def invented(server, monkeypatch):
    """One home and two plants are all that there is, and the server has them. Returns the paths that it serves."""
    homes = {"74.pt": invented_home()}
    names = ("test/2016_train.csv", "test/2016_test.csv", "tune/2016_train.csv", "tune/2016_val.csv")
    plants = dict(zip(names, [*invented_plants(9), *invented_plants(14)], strict=True))
    pinned = []
    for source, files in zip(sources.SOURCES, (homes, plants), strict=True):
        server.files |= {f"/{source.address}/{name}": content for name, content in files.items()}
        sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        pinned.append(source._replace(sha256_by_name=sums))
    monkeypatch.setattr(sources, "SOURCES", pinned)
    monkeypatch.setattr(command, "CUSTOMERS", (74,))
    monkeypatch.setattr(command, "PLANTS", (9, 14))
    site_files = {
        family: files._replace(names=names)
        for (family, files), names in zip(
            command.SITE_FILES.items(), [("home.csv.gz",), ("a.csv.gz", "b.csv.gz")], strict=True
        )
    }
    monkeypatch.setattr(command, "SITE_FILES", site_files)
    return list(server.files)


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_the_real_originals_give_the_very_site_files(data, server, tmp_path, monkeypatch):
    for source in sources.SOURCES:
        for name in source.sha256_by_name:
            server.files[f"/{source.address}/{name}"] = (data / "originals" / source.folder / name).read_bytes()
    monkeypatch.setenv("BATTBENCH_CACHE", str(tmp_path))
    assert main(server.flags) == 0
    written = default_data_folder() / "sites"
    assert files_in(written) == files_in(data / "sites")
    for name in files_in(written):
        assert gzip.decompress((written / name).read_bytes()) == gzip.decompress((data / "sites" / name).read_bytes())
    assert gym.make(HOME, site=0, recorded="earlier").unwrapped.scenario.earlier.dates[0] == "2010-10-01"


def test_the_originals_clocks_and_units_are_undone(server, invented, tmp_path, capsys):
    assert main([*server.flags, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("Ausgrid", "Braeuer", "BATTBENCH_DATA"))
    home = pd.read_csv(tmp_path / "sites/homes/home.csv.gz", index_col=0)
    spring, autumn = (
        (pd.Timestamp(day) - pd.Timestamp("2010-07-01")).days * 48 for day in ("2010-10-03", "2011-04-03")
    )
    assert home.load_kw["2010-10-03T01:30+10:00"] == pytest.approx(2 * (spring + 3) / 1000)
    assert home.load_kw["2010-10-03T03:00+11:00"] == pytest.approx(2 * (spring + 6) / 1000)
    for offset in ("+11:00", "+10:00"):
        assert home.loc[f"2011-04-03T02:00{offset}"].tolist() == pytest.approx([(autumn + 4) / 1000, 0.1])
    assert (pd.to_datetime(home.index, utc=True).diff()[1:] == pd.Timedelta(minutes=30)).all()
    assert gzip.decompress((tmp_path / "sites/plants/b.csv.gz").read_bytes()).decode().split() == [
        "timestamp,load_kw",
        "2016-10-30T02:30+02:00,14.0",
        "2016-10-30T02:45+02:00,15.0",
        "2016-10-30T02:00+01:00,16.0",
        "2016-10-30T02:15+01:00,17.0",
    ]


def test_one_dropped_connection_is_tried_again(server, invented, tmp_path):
    server.drops[invented[0]] = 1
    assert main([*server.flags, "--out", str(tmp_path)]) == 0
    assert server.asked[invented[0]] == 2


@pytest.mark.parametrize(
    ("fault", "cause"), [("dropped", "the connection failed"), ("changed", "wrong checksum"), ("gone", "status 404")]
)
def test_a_failed_download_leaves_only_whole_files_and_resumes(fault, cause, server, invented, tmp_path, capsys):
    flags = [*server.flags, "--out", str(tmp_path)]
    path = invented[2]
    whole = server.files[path]
    server.drops[path] = (1 + fetch.RETRIES) * (fault == "dropped")
    server.files[path] = {"dropped": whole, "changed": whole.replace(b"10", b"11"), "gone": None}[fault]
    assert main(flags) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert "2016_test.csv" in error
    assert files_in(tmp_path) == ["originals/ausgrid/74.pt", "originals/braeuer/test/2016_train.csv"]
    server.files[path] = whole
    assert main(flags) == 0
    assert server.asked[invented[0]] == server.asked[invented[1]] == 1
    assert len(files_in(tmp_path / "sites")) == 3


def test_a_local_copy_is_checked_and_nothing_is_downloaded(server, invented, tmp_path, monkeypatch, capsys):
    assert main([*server.flags, "--out", str(tmp_path / "first")]) == 0
    monkeypatch.setattr(fetch, "downloaded", lambda *_: pytest.fail("it downloads"))
    flags = ["data", "--from", str(tmp_path / "first/originals"), "--out"]
    assert main([*flags, str(tmp_path / "second")]) == 0
    for name in files_in(tmp_path / "second"):
        assert (tmp_path / "second" / name).read_bytes() == (tmp_path / "first" / name).read_bytes()
    original = tmp_path / "first/originals/ausgrid/74.pt"
    original.write_bytes(original.read_bytes()[:-1])
    assert main([*flags, str(tmp_path / "third")]) == 2
    assert "74.pt has the wrong checksum" in capsys.readouterr().err
    original.unlink()
    assert main([*flags, str(tmp_path / "third")]) == 2
    assert "there is no" in capsys.readouterr().err
    assert not files_in(tmp_path / "third")


@pytest.mark.parametrize(
    "flags",
    [
        ["suite", "--replay"],
        ["suite", "--data", "nowhere"],
        ["compare", "--env", f"{HOME}+recorded=earlier"],
        ["entry", "--task", "plants", "--track", "plain", "--steps", "0", "--policy", "mine:make", "--replay"],
    ],
)
def test_what_needs_the_readings_names_the_command(flags, tmp_path, capsys):
    assert main([*flags, "--out", str(tmp_path)]) == 2
    assert "the command: battbench data" in capsys.readouterr().err
    assert "BATTBENCH_DATA" not in os.environ
