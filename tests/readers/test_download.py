"""Every test here talks only to its own server on loopback."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from kcorlib.readers.opening import download

CONTENT = b"".join(b"%d,row\n" % i for i in range(5000))
PAGE = b"<!DOCTYPE html><p>Back soon"
NOT_DATA = {
    "page": PAGE,
    "packed page": gzip.compress(PAGE),
    "json": b'\n{\n  "error": "quota exceeded"\n}\n',
    "json list": b'[{"message": "no such file"}]',
    "xml": b"<Error><Code>AccessDenied</Code></Error>",
    "line": b"Too many requests\n",
    "pointer": b"version https://git-lfs\noid sha256:0\nsize 9\n",
}
LONG_AGO = "Mon, 01 Jan 2024 00:00:00 GMT"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        step = server.steps.pop(0) if server.steps else "whole"
        server.ranges.append(asked := self.headers.get("Range"))
        if isinstance(step, int):
            return self.send_error(step)
        server.paths.append(self.path)
        content = NOT_DATA.get(step, server.content)
        tag = f'"{hash(content)}"'
        validators = {"ETag": tag} if server.validators is None else server.validators
        unchanged = self.headers.get("If-Range") in (None, *validators.values())
        resume = asked and step != "no ranges" and unchanged
        start = int(asked[6:-1]) if resume else 0
        self.send_response(206 if resume else 200)
        for header in validators.items():
            self.send_header(*header)
        if step == "packed page":
            self.send_header("Content-Encoding", "gzip")
        if step != "no length":
            self.send_header("Content-Length", str(len(content) - start))
        if resume:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.end_headers()
        self.wfile.write(content[start : start + 10_000 if step == "break" else None])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "PAUSES", (0, 0))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.steps, server.ranges = CONTENT, [], []
        server.validators, server.paths = None, []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def target(tmp_path):
    return tmp_path / "data" / "file.csv"


@pytest.fixture
def fetch(kcor, server, target):
    def run(*steps, path="f"):
        server.steps = list(steps)
        url = f"http://127.0.0.1:{server.server_port}/{path}"
        return kcor("download", "--url", url, "--to", target)

    return run


def test_a_broken_transfer_is_resumed_and_a_whole_file_is_kept(fetch, server, target):
    status, _, progress = fetch("break", "break")
    assert (status, target.read_bytes()) == (0, CONTENT)
    assert progress.endswith(f"Download: {len(CONTENT):,} of {len(CONTENT):,} bytes\n")
    assert "\r" not in progress
    assert fetch()[0] == 0
    assert server.ranges == [None, "bytes=10000-", "bytes=20000-"]
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize(
    ("step", "content"),
    [("whole", CONTENT), ("no ranges", CONTENT), ("whole", CONTENT[::-1])],
    ids=["resumed", "no ranges", "changed"],
)
def test_a_later_run_takes_up_a_failed_one(fetch, server, target, step, content):
    status, _, message = fetch("break", 503, 503)
    assert (status, target.exists()) == (1, False)
    assert "10,000 bytes so far are kept" in message
    server.content = content
    assert (fetch(step)[0], target.read_bytes()) == (0, content)
    assert server.ranges[-1] == "bytes=10000-"


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        *[(step, "a web page") for step in ("page", "packed page", "xml")],
        *[(step, "a JSON message") for step in ("json", "json list")],
        ("line", "one line of text"),
        ("pointer", "Git LFS"),
        (404, "answered 404"),
    ],
)
def test_an_error_page_is_not_saved(fetch, target, step, cause):
    status, _, message = fetch(step)
    assert (status, list(target.parent.iterdir())) == (2, [])
    assert cause in message


@pytest.mark.parametrize("content", [b"[id],[died]\n1,\n", gzip.compress(CONTENT), b"PAR1\0\1"])
def test_data_that_only_resembles_a_message_is_saved(fetch, server, target, content):
    server.content = content
    assert (fetch()[0], target.read_bytes()) == (0, content)


def test_an_address_that_is_not_on_the_web(kcor, save, target):
    status, _, message = kcor("download", "--url", save("x").as_uri(), "--to", target)
    assert (status, target.exists()) == (2, False)
    assert "not a web address" in message


@pytest.mark.parametrize(
    "validators",
    [{}, {"ETag": 'W/"1"'}, {"ETag": 'W/"1"', "Last-Modified": LONG_AGO}, {"Last-Modified": "now"}],
)
def test_without_proof_that_the_file_is_the_same_it_starts_again(fetch, server, target, validators):
    server.validators = validators
    status, _, message = fetch("break", 503, 503)
    assert (status, "are kept" in message) == (1, False)
    server.content = CONTENT[::-1]
    assert (fetch()[0], target.read_bytes()) == (0, CONTENT[::-1])


def test_an_old_date_is_proof_enough(fetch, server, target):
    server.validators = {"Last-Modified": LONG_AGO}
    assert (fetch("break")[0], target.read_bytes()) == (0, CONTENT)
    assert server.ranges == [None, "bytes=10000-"]


@pytest.mark.parametrize("step", ["no length", "whole"])
def test_a_transfer_with_no_length_is_warned_of(fetch, target, step):
    status, _, message = fetch(step)
    assert (status, target.read_bytes()) == (0, CONTENT)
    assert ("gave no length" in message) == (step == "no length")


def test_an_address_with_accents(fetch, server):
    assert fetch(path="úmrtí 2021%2F22.csv?kraj=Plzeň")[0] == 0
    assert server.paths == ["/%C3%BAmrt%C3%AD%202021%2F22.csv?kraj=Plze%C5%88"]
