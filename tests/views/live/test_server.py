import base64
import http.client
import json
import subprocess
import sys

import numpy as np
import pytest

DECAY = "X -> Y : k*X as moved\nk = 0.5\nX(0) = 100\n"


def call(port, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): value for key, value in headers.items()}
    content = body if isinstance(body, bytes | None) else json.dumps(body)
    connection.request("GET" if body is None else "POST", path, content, headers)
    reply = connection.getresponse()
    content = reply.read()
    connection.close()
    return reply.status, json.loads(content) if reply.headers["Content-Type"] == "application/json" else content


@pytest.fixture
def port(serving, tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "decay.epi").write_text(DECAY)
    with serving(tmp_path / "own" / "decay.epi") as server:
        assert server.server_address[0] == "127.0.0.1"
        yield server.server_address[1]


def test_a_course_follows_the_values_sent(port):
    _, course = call(port, "/course", {"text": DECAY, "values": {"k": 2}, "until": 3})
    np.testing.assert_allclose(course["curves"]["X"], 100 * np.exp(-2 * np.array(course["time"])), atol=1e-5)


def test_counts_are_matched_over_the_periods_of_the_data(port):
    file = {"file": "cases.csv", "content": base64.b64encode(b"day;cases\n2;60\n4;20\n8;3\n").decode()}
    _, points = call(port, "/points", {"text": DECAY, "name": "moved", "column": "cases", **file})
    assert points["values"] == [60, 20, 3]
    _, course = call(port, "/course", {"text": DECAY, "observed": points})
    np.testing.assert_allclose(course["matched"], 100 * (np.exp([0, -1, -3]) - np.exp([-1, -2, -4])), rtol=1e-6)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "elsewhere.invalid"}, 403),
        ({"Host": "127.0.0.1:1"}, 403),
        ({"Origin": "http://elsewhere.invalid"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Length": "99999999999"}, 413),
    ],
)
def test_strangers_are_refused(port, headers, status):
    assert call(port, "/text", {}, Origin=f"http://127.0.0.1:{port}") == (200, {"text": DECAY})
    assert call(port, "/text", b"", **headers)[0] == status


def test_only_the_pages_own_files_are_served(port):
    assert b"<title>Kermack" in call(port, "/", Host=f"localhost:{port}")[1]
    assert call(port, "/", Host="elsewhere.invalid")[0] == 403
    assert {call(port, path)[0] for path in ("/__init__.py", "/../markup.css", "/decay.epi")} == {404}


@pytest.mark.parametrize("reader", ['groups g: a\nk[g] = table("{}")', 'k = series("{}", "k")'])
def test_text_reads_no_file_outside_the_models_folder(port, tmp_path, reader):
    content = "g,k\na,0.125\n" if "table" in reader else "t,k\n0,0.125\n"
    for folder in (tmp_path, tmp_path / "own"):
        (folder / "rates.csv").write_text(content)
    names = ["../rates.csv", (tmp_path / "rates.csv").as_posix()]
    if sys.platform != "win32":
        (tmp_path / "own" / "link.csv").symlink_to(tmp_path / "rates.csv")
        names.append("link.csv")

    def read(name, source=""):
        return call(port, "/controls", {"source": source, "text": f"X -> : X\nX(0) = 1\n{reader.format(name)}"})

    assert read("rates.csv")[0] == 200
    for status, answer in map(read, names):
        assert status == 400 and "folder" in answer["error"] and "0.125" not in answer["error"]
    assert call(port, "/text", {"source": str(tmp_path / "own" / "decay.epi")})[0] == 400


@pytest.mark.parametrize(
    "body",
    [
        b"[",
        b"[" * 100_000,
        b"3",
        {"text": 3},
        {"text": DECAY, "values": {"k": []}},
        {"text": DECAY, "until": -1},
        {"text": DECAY, "observed": {"name": "moved", "begin": [0, 1], "end": [None, 2]}},
    ],
    ids=lambda body: str(body)[-30:],
)
def test_a_malformed_request_is_told_so(port, body):
    assert call(port, "/course", body)[0] == 400


def test_the_command_says_where_it_listens_and_refuses_a_taken_port(kermack):
    command = [sys.executable, "-m", "kermack", "explore", "sir", "--set", "beta=0.75", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            port = int(json.loads(process.stdout.readline())["url"].split(":")[2].strip("/"))
            assert "beta = 0.75" in call(port, "/text", {})[1]["text"]
            second = kermack("explore", "--port", port, "--no-open")
            assert second.status == 2 and f"port {port}" in second.err
        finally:
            process.terminate()
