"""A way to a server that a test can break. It also gives a restarted server its old address."""

import contextlib
import socket
import threading


class Link:
    def __init__(self, target):
        #: The server's address. With `None`, connections are dropped.
        self.target = target
        #: How much the server has sent.
        self.answered_bytes = 0
        self._fatal_text = None
        self._loses_answers = False
        self._budget = None
        self._sockets = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Breaks the connections that are open."""
        sockets, self._sockets = self._sockets, []
        _end(*sockets)
        self._fatal_text, self._loses_answers = None, False

    def lose_answers_from(self, text):
        """From the request that holds this text until the next cut, the server's answers are lost."""
        self._fatal_text = text

    def cut_after(self, size):
        """Cuts once, when so many more bytes have passed in either direction."""
        self._budget = size

    @property
    def has_cut(self):
        return self._budget is None

    def close(self):
        _end(self._listener)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._join(self._listener.accept()[0])

    def _join(self, client):
        try:
            host, port = self.target.split(":")
            server = socket.create_connection((host, port))
        except (AttributeError, OSError):
            return _end(client)
        self._sockets += [client, server]
        for ends in [(client, server, False), (server, client, True)]:
            ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, answers):
        with contextlib.suppress(OSError):
            while (data := source.recv(65536)) and self._spend(len(data)):
                if answers:
                    self.answered_bytes += len(data)
                if self._fatal_text and self._fatal_text in data:
                    self._loses_answers = True
                if not (answers and self._loses_answers):
                    sink.sendall(data)
        _end(source, sink)

    def _spend(self, size):
        if (budget := self._budget) is None:
            return True
        self._budget = budget - size if budget > size else None
        return budget > size


def _end(*sockets):
    for end in sockets:
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
