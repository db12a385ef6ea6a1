import importlib.util
import logging
import queue
import threading

import pytest

from compartc.errors import ArgumentError, CompartcError
from compartc.explorer import server
from compartc.explorer.worker import Worker


def test_it_listens_on_loopback():
    with server.listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(monkeypatch):
    with server.listen(0) as other:
        port = other.getsockname()[1]
        with pytest.raises(ArgumentError, match=f"port {port}: another program"):
            server.listen(port)
        monkeypatch.setattr(server, "USUAL_PORT", port)
        with server.listen(None) as listener:
            assert listener.getsockname()[1] != port
    with server.listen(None) as listener:
        assert listener.getsockname()[1] == port


@pytest.mark.parametrize("port", [-1, 65536, "80", 1.5])
def test_an_impossible_port(port):
    with pytest.raises(ArgumentError, match="0 to 65535"):
        server.listen(port)


def test_without_bokeh_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(CompartcError, match=r"compartc\[explore\]"):
        server.serve(["sir"])


def test_only_a_pages_newest_job_waits_and_the_compiler_is_heard():
    heard, release = queue.Queue(), threading.Event()

    def compile_slowly():
        logging.getLogger("compartc").info("Compiling")
        heard.put("started")
        release.wait(30)
        raise RuntimeError("the worker must outlive this")

    with Worker() as worker:
        worker.submit("a", compile_slowly)
        assert heard.get(timeout=30) == "started"
        assert worker.doing == "Compiling"
        for number in range(50):
            worker.submit("a", lambda number=number: heard.put(number))
        worker.submit("b", lambda: heard.put("b"))
        release.set()
        assert [heard.get(timeout=30), heard.get(timeout=30)] == [49, "b"]
        assert not worker.doing
