import os
import socket
import socketserver
import struct
import sys
import threading
import unittest
from unittest import mock

from .servers import Case

A_RECORD = 1


class Answer(socketserver.BaseRequestHandler):
    """Answers every DNS question for an IPv4 address with the server's `ip`, and others with no record."""

    def handle(self):
        query, channel = self.request
        end = query.index(b"\0", 12) + 5
        is_known = struct.unpack_from("!H", query, end - 4)[0] == A_RECORD
        header = query[:2] + struct.pack("!5H", 0x8180, 1, is_known, 0, 0)
        record = struct.pack("!3HIH", 0xC00C, A_RECORD, 1, 0, 4) + socket.inet_aton(self.server.ip)
        channel.sendto(header + query[12:end] + (record if is_known else b""), self.client_address)


@unittest.skipUnless(sys.platform == "linux", "only Linux has all of 127.0.0.0/8 on its loopback interface")
class NamesTest(Case):
    @mock.patch.dict(os.environ, no_grpc_proxy="db.test")
    def test_a_server_that_comes_back_at_a_new_address_is_found(self):
        names = socketserver.UDPServer(("127.0.0.1", 0), Answer)
        names.ip = "127.0.0.1"
        threading.Thread(target=names.serve_forever, daemon=True).start()
        self.addCleanup(names.server_close)
        self.addCleanup(names.shutdown)

        folder = self.folder()
        first = self.serve("--dir", folder)
        port = first.address.split(":")[1]
        # Its patience is less than the 30 seconds for which gRPC would keep the old address.
        db = self.connect(f"dns://127.0.0.1:{names.server_address[1]}/db.test:{port}", retry=15)
        db.transact([("add", 1, ":v", 1)])
        first.stop()
        self.serve("--dir", folder, "--listen", f"127.0.0.2:{port}")
        names.ip = "127.0.0.2"
        db.transact([("add", 2, ":v", 2)])
        self.assertEqual(sorted(db.query("[:find ?e :where [?e :v]]").rows), [(1,), (2,)])
