"""What each server is sent, seen by stand-ins that can be told to fail."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc

from factflow._placement import rank
from factflow._proto import SERVICE, message
from factflow._server import SERVING

from .servers import PATIENCE, Case

ALL = "[:find ?v :where [_ :v ?v]]"
NOT_SERVING = b"\x08\x02"


class StandIn(grpc.GenericRpcHandler):
    def __init__(self):
        #: The method and the `seen` of each call or read, and the messages of all transaction streams.
        self.calls, self.transactions = [], []
        self.health, self.checks, self.tx = SERVING, 0, 1
        self.failure = None
        self.awake = threading.Event()
        self.awake.set()
        self._server = grpc.server(ThreadPoolExecutor(8), [self])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def stop(self):
        self.awake.set()
        self._server.stop(None).wait()

    def refuse(self):
        self.failure = grpc.StatusCode.UNAVAILABLE, "refused"

    def service(self, details):
        method = details.method.rpartition("/")[2]
        if SERVICE.full_name not in details.method:
            return grpc.unary_unary_rpc_method_handler(self._check)
        codec = message(f"{method}Request").FromString, message(f"{method}Response").SerializeToString
        if method == "ReadStream":
            return grpc.stream_stream_rpc_method_handler(self._answer_reads, *codec)
        self.calls.append((method, dict(details.invocation_metadata).get("factflow-seen")))
        return grpc.stream_stream_rpc_method_handler(lambda *call: self._answer(method, *call), *codec)

    def _check(self, request, context):
        self.checks += 1
        self.awake.wait()
        return self.health

    def _answer(self, method, requests, context):
        for request in requests:
            if method == "TransactStream":
                self.transactions.append(request)
            self.awake.wait()
            if self.failure:
                context.abort(*self.failure)
            fields = {"OpenWriter": {"report": {"tx": self.tx}}, "DropDatabase": {}}
            yield message(f"{method}Response")(**fields.get(method, {"tx": self.tx}))

    def _answer_reads(self, requests, context):
        running = set()
        for frame in (frame for request in requests for frame in request.frames):
            events = []
            if frame.HasField("start"):
                running.add(frame.id)
                events = self._start_read(frame.start)
            elif frame.cancel and frame.id in running:
                events = [refusal(grpc.StatusCode.CANCELLED, "cancelled")]
            if any("end" in event for event in events):
                running.remove(frame.id)
            yield message("ReadStreamResponse")(frames=[{"id": frame.id, **event} for event in events])

    def _start_read(self, start):
        self.calls.append((start.method, str(start.seen) if start.seen else None))
        self.awake.wait()
        if self.failure:
            return [refusal(*self.failure)]
        response = {"response": message(f"{start.method}Response")(tx=self.tx).SerializeToString()}
        return [response] if start.method == "Subscribe" else [response, {"end": {}}]


def refusal(code, text):
    return {"end": {"refusal": {"code": code.value[0], "message": text}}}


class FailoverTest(Case):
    def setUp(self):
        servers = {server.address: server for server in [StandIn() for _ in range(3)]}
        self.addresses = rank(servers, self.database)
        self.first, self.second, self.third = self.servers = [servers[it] for it in self.addresses]
        for tx, server in enumerate(self.servers, 1):
            server.tx = tx
            self.addCleanup(server.stop)

    def test_only_the_first_server_is_contacted_while_it_works(self):
        db = self.connect(self.addresses)
        self.assertEqual([db.transact([]).tx, db.stats().tx], [1, 1])
        self.assertEqual([(it.checks, it.calls) for it in self.servers[1:]], [(0, [])] * 2)

    def test_a_bad_server_is_skipped_by_other_calls_until_it_serves_again(self):
        db = self.connect(self.addresses)
        self.first.refuse()
        self.first.health = NOT_SERVING
        self.assertEqual(db.stats().tx, 2)
        self.eventually(lambda: self.first.checks > 1)
        self.assertEqual([db.transact([]).tx, db.query(ALL).tx, len(self.first.calls)], [2, 2, 1])
        self.first.failure, self.first.health = None, SERVING
        self.eventually(lambda: db.transact([]).tx == 1)

    def test_transactions_do_not_move_back_while_one_is_unanswered(self):
        db = self.connect(self.addresses)
        self.first.refuse()
        self.second.awake.clear()
        held = db.submit([])
        self.eventually(lambda: self.second.transactions)
        self.first.failure = None
        self.eventually(lambda: self.first.checks > 1)
        time.sleep(0.1)
        behind = db.submit([])
        self.second.awake.set()
        self.assertEqual([held.result(PATIENCE).tx, behind.result(PATIENCE).tx], [2, 2])
        self.assertEqual(db.transact([]).tx, 1)

    def test_every_copy_of_a_transaction_has_its_id_and_attempt(self):
        self.first.refuse()
        self.second.refuse()
        db = self.connect(self.addresses)
        self.assertEqual([db.transact([], id="a").tx, db.transact([], id="a").tx], [3, 3])
        copies = [server.transactions[0] for server in self.servers]
        self.assertEqual([copy.resent for copy in copies], [False, True, True])
        self.assertEqual({(copy.id, copy.attempt) for copy in copies}, {("a", copies[0].attempt)})
        self.assertNotIn(copies[0].attempt, [0, self.third.transactions[1].attempt])

    def test_when_all_refuse_tries_are_paced_and_end_after_retry(self):
        db = self.connect(self.addresses, retry=0.5)
        for server in self.servers:
            server.refuse()
        start = time.monotonic()
        with self.refused("UNAVAILABLE", "refused"):
            db.stats()
        self.assertTrue(0.5 <= time.monotonic() - start < 3)
        self.assertTrue(all(1 <= len(server.calls) < 20 for server in self.servers))

    def test_without_retry_a_lost_call_fails_and_new_calls_find_a_live_server(self):
        db = self.connect(self.addresses, retry=0)
        self.first.stop()
        self.assertEqual(db.transact([]).tx, 2)
        self.assertEqual((self.second.transactions[0].id, self.second.transactions[0].attempt), ("", 0))
        self.second.refuse()
        with self.refused("UNAVAILABLE", "refused"):
            db.stats()
        self.second.health = NOT_SERVING
        self.assertEqual(self.third.calls, [])
        self.assertEqual(db.stats().tx, 3)

    def test_a_call_that_times_out_gets_its_server_checked(self):
        db = self.connect(self.addresses, keepalive=0.5)
        self.first.awake.clear()
        with self.refused("DEADLINE_EXCEEDED"):
            db.query(ALL, timeout=0.05)
        time.sleep(1)
        self.assertEqual(db.query(ALL, timeout=5).tx, 2)

    def test_a_drop_of_the_database_passes_a_dead_server_but_is_never_sent_twice(self):
        db = self.connect(self.addresses)
        self.first.stop()
        self.second.refuse()
        with self.refused("UNAVAILABLE", "refused"):
            db.drop_database()
        self.assertEqual([self.second.calls, self.third.calls], [[("DropDatabase", None)], []])

    def test_calls_carry_the_highest_tx_seen_until_the_database_is_dropped(self):
        db = self.connect(self.addresses)
        for self.first.tx, call in [
            (3, lambda: db.transact([])),
            (5, lambda: db.writer("w")),
            (7, lambda: db.query(ALL)),
            (9, lambda: db.subscribe(ALL).close()),
            (2, db.stats),
            (0, db.drop_database),
            (1, db.stats),
        ]:
            call()
        self.first.failure = grpc.StatusCode.FAILED_PRECONDITION, f"the database {self.database} was dropped"
        for _ in range(2):
            with self.refused("FAILED_PRECONDITION"):
                db.query(ALL)
        seen = [seen for _, seen in self.first.calls]
        self.assertEqual(seen, [None, "3", "5", "7", "9", "9", None, "1", None])

    def test_one_server_is_not_told_what_was_seen(self):
        db = self.connect([self.first.address] * 2)
        db.stats()
        db.stats()
        self.assertEqual(self.first.calls, [("Stats", None)] * 2)
