import errno
import functools
import hashlib
import http.server
import threading

import pytest
from support import shared

import mosslike
from mosslike import DataError
from mosslike.datasets import _files

CONTENT = b"a,b\n0,1\n"


@pytest.mark.parametrize(("name", "count"), [("rochdale", "Freq"), ("czech", "y")])
def test_shipped_tables_match_their_sources(name, count):
    source = mosslike.read_table(shared(f"tables/{name}.csv"), count)
    assert mosslike.datasets.load(name).to_array().tolist() == source.to_array().tolist()


def test_the_catalogue_credits_every_data_set_and_describes_it_truly():
    catalogue = mosslike.datasets.catalogue()
    assert catalogue.columns.tolist() == ["name", "description", "credit"]
    assert catalogue["name"].tolist() == ["rochdale", "czech", "nltcs", "senate"]
    assert all(catalogue["credit"])
    for name, description, _ in catalogue[:2].to_numpy():
        table = mosslike.datasets.load(name)
        assert description.startswith(f"{table.n:,.0f} ")
        assert f" {len(table.names)} binary" in description


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if not self.server.refusals:
            return super().do_GET()
        self.send_response(self.server.refusals.pop(0))
        return self.end_headers()


@pytest.fixture
def refusals():
    """The statuses of the server's next answers."""
    return []


@pytest.fixture
def server(tmp_path, monkeypatch, refusals):
    """A loopback server that stands in for the address of nltcs.csv."""
    (served := tmp_path / "served").mkdir()
    (served / "nltcs.csv").write_bytes(CONTENT)
    handler = functools.partial(Handler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        running.refusals = refusals
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        address = f"http://127.0.0.1:{running.server_port}/nltcs.csv"
        monkeypatch.setitem(
            _files.FILES, "nltcs.csv", (address, hashlib.sha256(CONTENT).hexdigest())
        )
        monkeypatch.setenv("MOSSLIKE_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("MOSSLIKE_DATA", raising=False)
        yield served / "nltcs.csv"
        running.shutdown()


def test_a_file_is_downloaded_once(server):
    assert _files.locate("nltcs.csv").read_bytes() == CONTENT
    server.unlink()
    assert (path := _files.locate("nltcs.csv")).read_bytes() == CONTENT
    assert path.stat().st_mode & 0o444 == path.parent.stat().st_mode & 0o444


def test_a_busy_server_is_tried_again(server, refusals):
    refusals += [503]
    assert _files.locate("nltcs.csv").read_bytes() == CONTENT


def test_a_failed_download_names_its_status(server, refusals):
    refusals += [503] * 9
    with pytest.raises(DataError, match="the server answered 503 Service"):
        _files.locate("nltcs.csv")


def test_a_full_disk_is_named(server, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("shutil.move", fail)
    with pytest.raises(DataError, match="No space left"):
        _files.locate("nltcs.csv")


def test_a_cache_that_cannot_be_written_is_still_read(server, monkeypatch):
    cached = _files.locate("nltcs.csv")
    server.unlink()
    monkeypatch.setattr(_files.cache, "obstacle", lambda _: "Read-only file system")
    assert _files.locate("nltcs.csv") == cached


def test_a_wrong_checksum_is_refused(server, monkeypatch):
    server.write_bytes(b"other")
    with pytest.raises(DataError, match="SHA-256 is wrong"):
        _files.locate("nltcs.csv")
    monkeypatch.setenv("MOSSLIKE_DATA", str(server.parent))
    with pytest.raises(DataError, match="wrong SHA-256"):
        _files.locate("nltcs.csv")


def test_the_data_folder_comes_first(server, monkeypatch):
    monkeypatch.setenv("MOSSLIKE_DATA", str(server.parent))
    assert _files.locate("nltcs.csv") == server


def test_with_neither_the_message_says_what_to_fetch(server):
    server.unlink()
    with pytest.raises(DataError, match=r"404 .*fetch http://.*nltcs.csv.*MOSSLIKE_DATA"):
        mosslike.datasets.load("nltcs")
