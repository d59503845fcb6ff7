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


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server that stands in for the address of nltcs.csv."""
    (served := tmp_path / "served").mkdir()
    (served / "nltcs.csv").write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        address = f"http://127.0.0.1:{running.server_port}/nltcs.csv"
        monkeypatch.setitem(
            _files.FILES, "nltcs.csv", (address, hashlib.sha256(CONTENT).hexdigest())
        )
        monkeypatch.setenv("MOSSLIKE_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("MOSSLIKE_DATA", raising=False)
        yield served / "nltcs.csv"
        running.shutdown()


def test_a_file_is_downloaded_once(server):
    assert _files.locate("nltcs.csv").read_bytes() == CONTENT
    server.unlink()
    assert _files.locate("nltcs.csv").read_bytes() == CONTENT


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
    with pytest.raises(DataError, match=r"fetch http://.*nltcs.csv.*MOSSLIKE_DATA"):
        mosslike.datasets.load("nltcs")
