import threading
import time
from concurrent.futures import ThreadPoolExecutor

from factflow import Commit, Receipt

from .link import Link
from .servers import PATIENCE, Case, shared_server

COUNTER = "[:find ?n :where [1 :count ?n]]"
ALL = "[:find ?e ?v :where [?e :v ?v]]"


def increment(n):
    """It is refused unless it commits exactly once, right after the one before."""
    return [("cas", 1, ":count", n or None, n + 1)]


class ResumingTest(Case):
    def linked(self, server=None, **options):
        link = Link((server or shared_server()).address)
        self.addCleanup(link.close)
        return link, self.connect(link.address, **options)

    def test_nothing_is_lost_or_repeated_when_the_server_is_killed_or_stopped(self):
        flags = ["--dir", self.folder()]
        server = self.serve(*flags)
        link, db = self.linked(server, database="default")
        db.create_view("counter", COUNTER)
        updates, answers = db.subscribe_view("counter"), []
        for end in ["kill", "stop"]:
            answers += [db.submit(increment(len(answers) + n)) for n in range(200)]
            answers[-190].result(PATIENCE)
            getattr(server, end)()
            answers += [db.submit(increment(len(answers) + n)) for n in range(50)]
            server = self.serve(*flags)
            link.target = server.address
        self.assertEqual(db.query(COUNTER).rows, [(500,)])
        self.assertEqual([answer.result().tx for answer in answers], list(range(2, 502)))
        self.assertTrue(self.take(updates).snapshot)
        count = []
        while count != [(500,)]:
            update = self.take(updates)
            self.assertEqual((update.snapshot, update.removed), (False, count))
            count = update.added

    def test_transactions_whose_answers_were_lost_keep_their_first_outcomes(self):
        link, db = self.linked()
        db.transact([])
        link.lose_answers_from(b":count")
        early, first, second = (db.submit(increment(n)) for n in [2, 0, 1])
        self.eventually(lambda: self.db.stats().tx == 3)
        link.cut()
        self.assertEqual([first.result(PATIENCE), second.result(PATIENCE)], [Commit(2), Commit(3)])
        self.assertIsNotNone(early.exception(), "tried afresh, it would commit out of its order")
        self.assertEqual(db.query(COUNTER).rows, [(2,)])

    def test_writes_and_advances_whose_answers_were_lost_take_effect_once(self):
        link, db = self.linked()
        writer = db.writer("w")
        link.lose_answers_from(b":count")
        writes = [writer.submit(time, increment(n)) for time, n in [(10, 0), (20, 0), (30, 1)]]
        report = writer.submit_advance(40)
        self.eventually(lambda: self.db.stats().frontier == 40)
        link.cut()
        self.assertEqual([write.result(PATIENCE) for write in writes], [Receipt(1), Receipt(2), Receipt(3)])
        self.assertEqual([write.time for write in report.result(PATIENCE).refused], [20])
        self.assertEqual(db.query(COUNTER).rows, [(2,)])

    def test_a_writer_and_a_waiting_query_outlive_the_server(self):
        flags = ["--dir", self.folder()]
        server = self.serve(*flags)
        link, db = self.linked(server, database="default")
        writer, writes = db.writer("w"), []
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(db.query, COUNTER, through=149, timeout=PATIENCE)
            for end in ["kill", "stop"]:
                for n in range(len(writes), len(writes) + 100):
                    writes.append(writer.submit(n, increment(n)))
                    writer.submit_advance(min(n, 149))
                writes[-90].result(PATIENCE)
                getattr(server, end)()
                server = self.serve(*flags)
                link.target = server.address
            self.assertEqual(writer.close().refused, [])
        self.assertEqual([write.result().sequence for write in writes], list(range(1, 201)))
        self.assertEqual((result.result().rows, db.query(COUNTER).rows), ([(150,)], [(200,)]))

    def test_a_waiting_query_gets_the_whole_of_retry_for_each_outage(self):
        link, db = self.linked(retry=1)
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(db.query, ALL, through=0, timeout=PATIENCE)
            for pause in [0.1, 1.5]:
                time.sleep(pause)
                link.cut()
            self.db.writer("w").advance(1)
        self.assertEqual(result.result().frontier, 1)

    def test_a_cut_inside_a_transaction_a_result_or_an_update_shows_no_part_of_it(self):
        link, db = self.linked()
        rows = {(n, f"{n:01000}") for n in range(2000)}
        cursor = self.take(self.db.subscribe(ALL)).cursor
        link.cut_after(1_000_000)
        self.assertEqual(db.transact(("add", e, ":v", v) for e, v in rows), Commit(1))
        for read in [
            lambda: db.query(ALL).rows,
            lambda: self.take(db.subscribe(ALL)).added,
            lambda: self.take(db.subscribe(ALL, after=cursor)).added,
        ]:
            self.assertTrue(link.has_cut)
            link.cut_after(1_000_000)
            self.assertTrue(sorted(read()) == sorted(rows))

    def test_progress_names_each_commit_once_across_cuts(self):
        link, db = self.linked()
        updates = db.subscribe(ALL, progress=True)
        for tx in range(4):
            self.assertEqual(self.take(updates).tx, tx)
            link.cut()
            self.db.transact([])

    def test_a_drop_whose_answer_was_lost_succeeds(self):
        link, db = self.linked()
        db.create_view("doomed", ALL)
        link.lose_answers_from(b"doomed")
        with ThreadPoolExecutor(1) as pool:
            dropped = pool.submit(db.drop_view, "doomed")
            self.eventually(lambda: not self.db.list_views())
            link.cut()
        self.assertEqual(dropped.result(), Commit(2))

    def test_a_drop_that_waited_for_the_server_still_reports_a_missing_view(self):
        link, db = self.linked()
        target, link.target = link.target, None
        link.cut()
        threading.Timer(0.1, setattr, [link, "target", target]).start()
        with self.refused("NOT_FOUND"):
            db.drop_view("nothing")

    def test_retry_bounds_the_wait_and_the_database_works_again_later(self):
        link, db = self.linked(retry=0.3)
        updates = db.subscribe(ALL)
        self.take(updates)
        target, link.target = link.target, None
        link.cut()
        for call, words in [(lambda: db.transact([]), "may or may not"), (db.stats, "")]:
            start = time.monotonic()
            with self.refused("UNAVAILABLE", words):
                call()
            self.assertTrue(0.3 <= time.monotonic() - start < 3)
        with self.refused("UNAVAILABLE"):
            updates.poll(PATIENCE)
        link.target = target
        self.eventually(lambda: db.submit([]).exception() is None)

    def test_without_retry_a_call_fails_at_once(self):
        link, db = self.linked(retry=0)
        link.close()
        for call in [db.stats, lambda: db.transact([]), lambda: db.subscribe(ALL)]:
            with self.refused("UNAVAILABLE"):
                call()

    def test_a_timeout_or_closing_ends_an_endless_wait(self):
        link, db = self.linked(retry=float("inf"))
        updates = db.subscribe(ALL)
        self.take(updates)
        link.close()
        with self.refused("DEADLINE_EXCEEDED"):
            db.query(ALL, timeout=0.1)
        threading.Timer(0.1, db.close).start()
        with self.refused("FAILED_PRECONDITION", "closed"):
            db.stats()
        self.assertEqual(list(updates), [])
