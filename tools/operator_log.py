"""All that an operator can get of a visit, on every way out, and the numbers in it."""

import http.client
import json
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from threading import Event

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from rtbci.io.listener import listen_to_all
from rtbci.web.http import HOST

POLLED = "/status", "/protocol", "/appointment", "/health", "/view/operator", "/sources", "/study"
_POLL_S = 0.2


def fetch(service, path):
    """The status code and the body's text."""
    with closing(http.client.HTTPConnection(HOST, service.port, timeout=120)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def socket_to(service, path):
    return connect(f"ws://{HOST}:{service.port}{path}", proxy=None, max_queue=None)


def messages_in(socket):
    """Those that have come so far."""
    found = []
    try:
        while True:
            found.append(json.loads(socket.recv(timeout=0)))
    except (TimeoutError, ConnectionClosed):
        return found


def log_visit(service, prefix, participant, protocol, stream, socket_names):
    """Run a visit from Start to its summary. Returns what each way out gave, and what the participant's screen got.

    The participant's screen is open first, as it must be for them to see anything.
    """
    log, stop = defaultdict(list), Event()
    with socket_to(service, "/view/participant") as screen, ExitStack() as stack:
        service.ask("PUT", "/appointment", {"participant": participant, "protocol": protocol, "stream": stream})
        service.until(lambda status: status["protocol"] and status["protocol"]["valid"])
        paths = ["/view/participant", *(f"/ws/{name}" for name in socket_names)]
        sockets = {path: stack.enter_context(socket_to(service, path)) for path in paths}
        listeners = listen_to_all(prefix, stop)
        service.ask("POST", "/protocol/start")
        while not (log["/appointment"] and log["/appointment"][-1]["finished"]):
            for path in POLLED:
                log[path].append(json.loads(fetch(service, path)[1]))
            log["/metrics"].append(fetch(service, "/metrics")[1])
            time.sleep(_POLL_S)
        for path, socket in sockets.items():
            log[path] = messages_in(socket)
        scenes = messages_in(screen)
    stop.set()
    for name, listener in listeners.items():
        listener.join()
        log[f"LSL {name}"] = listener.texts if listener.mean is None else [listener.mean.tolist()]
    service.ask("DELETE", "/appointment")
    log["summary"] = [service.ask("GET", f"/study/visits/{len(service.ask('GET', '/study')['runs']) - 1}")]
    return dict(log), scenes


def leaves(value, path=""):
    """Each value in an answer that is neither a list nor a table, with the names that lead to it."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from leaves(inner, f"{path}.{name}" if path else name)
    elif isinstance(value, list):
        for inner in value:
            yield from leaves(inner, path)
    else:
        yield path, value
