"""Reads share one stream, and none disturbs another."""

import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from .link import Link
from .servers import PATIENCE, ROOT, Case, run, shared_server

ALL = "[:find ?v :where [_ :v ?v]]"
OF = "[:find ?v :in $ ?e :where [?e :v ?v]]"
BULK = "[:find ?v :where [_ :bulk ?v]]"
# Node ends a connection at about 1,000 resets in a burst.
CHURN = 3000


def bulk(count, start=0):
    """Operations of 10 kB each."""
    return [("add", n, ":bulk", f"{n:010000}") for n in range(start, start + count)]


def new_threads(before):
    return set(threading.enumerate()) - before


class ReadStreamTest(Case):
    def linked(self, **options):
        link = Link(shared_server().address)
        self.addCleanup(link.close)
        return link, self.connect(link.address, **options)

    def test_thousands_that_are_opened_and_closed_disturb_none_that_stays(self):
        db = self.connect(shared_server().address, retry=0)
        db.transact([])
        staying = db.subscribe(ALL)
        self.take(staying)
        with ThreadPoolExecutor(8) as pool:
            for batch in range(CHURN // 500):
                opened = list(pool.map(lambda e: db.subscribe(OF, args=[e]), range(500)))
                self.assertEqual(db.stats().subscriptions, 501)
                list(pool.map(lambda it: it.close(), opened))
                self.assertEqual(db.stats().subscriptions, 1)
                db.transact([("add", batch, ":v", batch)])
                self.assertEqual(self.take(staying).added, [(batch,)])

    def test_a_stalled_subscription_holds_up_no_other_read_and_buffers_little(self):
        link, db = self.linked(retry=0)
        self.db.transact([])
        stalled, lively = db.subscribe(BULK), db.subscribe(ALL)
        self.take(lively)
        for n in range(200):
            self.db.transact([*bulk(10, 10 * n), ("add", n, ":v", n)])
            self.assertEqual(self.take(lively).added, [(n,)])
        self.assertEqual(len(db.query(ALL, timeout=PATIENCE).rows), 200)
        self.assertLess(link.answered_bytes, 2_000_000, "of a backlog of 20 MB")
        rows = []
        while len(rows) < 2000:
            rows += self.take(stalled).added
        self.assertTrue(sorted(rows) == [(op[3],) for op in bulk(2000)])

    def test_polling_without_waiting_gets_an_update_that_is_larger_than_the_window(self):
        self.db.transact(bulk(500))
        updates, polled = self.db.subscribe(BULK), []
        self.eventually(lambda: polled.append(updates.poll()) or polled[-1])
        self.assertEqual(len(polled[-1].added), 500)

    def test_subscriptions_take_no_threads_and_resume_before_they_are_read(self):
        self.db.transact([])
        before = set(threading.enumerate())
        link, db = self.linked()
        held = [db.subscribe(OF, args=[e]) for e in range(300)]
        for updates in held:
            self.take(updates)
        self.assertLess(len(new_threads(before)), 12)
        target, link.target = link.target, None
        link.cut()
        self.eventually(lambda: self.db.stats().subscriptions == 0)
        self.assertIsNone(held[0].poll(0.05))
        self.assertLess(len(new_threads(before)), 12)
        held.pop().close()
        self.db.transact(("add", e, ":v", e) for e in range(300))
        link.target = target
        self.eventually(lambda: self.db.stats().subscriptions == 299)
        self.assertEqual([self.take(updates).added for updates in held], [[(e,)] for e in range(299)])

    def test_an_idle_stream_is_closed_and_the_next_read_opens_another(self):
        db = self.db
        before = set(threading.enumerate())
        db.stats()
        self.assertTrue(new_threads(before))
        self.eventually(lambda: not new_threads(before))
        self.assertEqual(db.query(ALL).rows, [])

    def test_threads_get_their_own_answers(self):
        self.db.transact(("add", e, ":v", e) for e in range(400))
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(lambda e: self.db.query(OF, args=[e]).rows, range(400)))
        self.assertEqual(answers, [[(e,)] for e in range(400)])

    def test_a_read_that_fails_fails_alone(self):
        db = self.connect(shared_server().address, retry=0)
        updates = db.subscribe(ALL)
        self.take(updates)
        many = "[:find ?v :in $ [?v ...] :where [_ :v ?v]]"
        for read in [db.query, db.subscribe]:
            with self.refused("RESOURCE_EXHAUSTED", "64 MiB"):
                read(many, args=[[bytes(2**20)] * 65])
            with self.refused():
                read("[:find")
        with self.refused("DEADLINE_EXCEEDED"):
            db.query(ALL, through=0, timeout=0.05)
        db.transact([("add", 1, ":v", 2)])
        self.assertEqual(self.take(updates).added, [(2,)])

    def test_ctrl_c_ends_a_wait_and_loses_nothing(self):
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        self.addCleanup(signal.signal, signal.SIGINT, handler)
        updates = self.db.subscribe(ALL)
        self.take(updates)
        for wait in [lambda: updates.poll(PATIENCE), lambda: self.db.query(ALL, through=0, timeout=PATIENCE)]:
            start = time.monotonic()
            with self.assertRaises(KeyboardInterrupt):
                threading.Timer(0.1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
                wait()
            self.assertLess(time.monotonic() - start, PATIENCE / 2)
        self.db.transact([("add", 1, ":v", 2)])
        self.assertEqual(self.take(updates).added, [(2,)])

    def test_a_program_exits_without_closing_even_during_an_outage(self):
        program = f"""if True:
            import factflow
            from tests.link import Link
            link = Link("{shared_server().address}")
            dbs = [factflow.connect(it, retry=float("inf")) for it in [link.target, link.address]]
            held = [db.subscribe("{ALL}") for db in dbs]
            print([next(updates).snapshot for updates in held])
            link.close()
            print(held[1].poll(0.2))
        """
        output = run(sys.executable, "-c", program, cwd=ROOT / "clients/python")
        self.assertEqual(output, "[True, True]\nNone\n")
