import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.named import download
from graphpoison.data.named.catalog import FILES, PublishedFile, locate

GOOD = b"1.5 1:1 2:2\n2.5 1:3 2:4\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        answer = self.server.answers.pop(0)
        if answer == "silence":
            self.server.finished.wait(5)
        elif isinstance(answer, int):
            self.send_error(answer)
        else:
            self.send_response(200)
            self.send_header("Content-Length", str(len(GOOD if answer in ("half", "stall") else answer)))
            self.end_headers()
            self.wfile.write(GOOD[:12] if answer in ("half", "stall") else answer)
            if answer == "stall":
                self.server.finished.wait(5)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.answers, server.finished = [], [], threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("GRAPHPOISON_MIRROR", f"http://127.0.0.1:{server.server_port}/sets/")
        monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setitem(FILES, "cadata", (PublishedFile("regression/cadata", 2, 2),))
        monkeypatch.setattr(download, "_PAUSES", (0, 0, 0))
        yield server
        server.finished.set()
        server.shutdown()


def kept(tmp_path):
    return [path.name for path in (tmp_path / "downloads").iterdir() if path.suffix != ".lock"]


def test_parallel_jobs_share_one_download(server, tmp_path):
    server.answers = [GOOD]
    (tmp_path / "downloads").mkdir()
    (tmp_path / "downloads" / ".cadata.0000.partial").write_bytes(b"left by a kill")
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(locate, ["cadata"] * 3))
    assert [paths[0].read_bytes() for paths in found] == [GOOD] * 3
    assert (server.asked, kept(tmp_path)) == (["/sets/regression/cadata"], ["cadata"])


@pytest.mark.parametrize("fault", [503, "half", "silence", b"<html>Sign in</html>"])
def test_a_passing_fault_is_retried(server, monkeypatch, fault):
    monkeypatch.setattr(download, "_TIMEOUTS", (5, 0.5))
    server.answers = [fault, GOOD]
    assert locate("cadata")[0].read_bytes() == GOOD


@pytest.mark.parametrize(
    ("answers", "cause"),
    [([404], "answered 404"), (["half"] * 3, "broke off"), ([GOOD * 2] * 3, "4 rows x 2 columns, not 2 x 2")],
)
def test_a_bad_download_is_never_kept(server, tmp_path, answers, cause):
    server.answers = list(answers)
    with pytest.raises(GraphPoisonError, match=cause):
        locate("cadata")
    assert (len(server.asked), kept(tmp_path)) == (len(answers), [])


def test_offline_the_message_says_what_to_put_where(server, tmp_path, monkeypatch):
    def no_network(*arguments, **options):
        raise download.requests.ConnectionError

    monkeypatch.setattr(download.requests, "get", no_network)
    with pytest.raises(GraphPoisonError) as refusal:
        locate("cadata")
    for part in ("no connection", "/sets/regression/cadata", str(tmp_path / "downloads"), "GRAPHPOISON_DATA"):
        assert part in str(refusal.value)


def test_a_stall_is_called_one(server, monkeypatch):
    monkeypatch.setattr(download, "_TIMEOUTS", (5, 0.5))
    monkeypatch.setattr(download, "_PAUSES", (0,))
    server.answers = ["stall"]
    with pytest.raises(GraphPoisonError, match=r"sent nothing more for 0\.5 s"):
        locate("cadata")


@pytest.mark.parametrize("password", ["sesame", "ses@me", "ses\u20acme"])
def test_the_password_of_a_mirror_is_never_printed(server, monkeypatch, password):
    monkeypatch.setenv("GRAPHPOISON_MIRROR", f"http://ann:{password}@127.0.0.1:{server.server_port}/sets")
    server.answers = [401]
    with pytest.raises(GraphPoisonError, match=r"from http://127\.0\.0\.1:\d+/sets/") as refusal:
        locate("cadata")
    assert password not in str(refusal.value)
