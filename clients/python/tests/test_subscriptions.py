import threading

from factflow import FactorisedResult

from .servers import Case, shared_server

ALL = "[:find ?v :where [_ :v ?v]]"


class SubscriptionsTest(Case):
    def test_the_snapshot_is_as_of_the_call_and_each_change_follows(self):
        self.db.transact([("add", 1, ":v", "a")])
        updates = self.db.subscribe(ALL)
        self.db.transact([("add", 1, ":other", 0)])
        self.db.transact([("cas", 1, ":v", "a", "b")])
        seen = [(it.tx, it.snapshot, it.added, it.removed) for it in (next(updates), next(updates))]
        self.assertEqual(seen, [(1, True, [("a",)], []), (3, False, [("b",)], [("a",)])])
        self.assertIsNone(updates.poll(0.02))

    def test_after_a_cursor_come_only_the_missed_commits(self):
        with self.db.subscribe(ALL) as updates:
            cursor = self.take(updates).cursor
        self.db.transact([("add", 1, ":other", 0)])
        self.db.transact([("add", 1, ":v", "a")])
        self.assertEqual(self.take(self.db.subscribe(ALL, after=cursor)).added, [("a",)])
        updates = self.db.subscribe(ALL, after=cursor, progress=True)
        self.assertEqual([self.take(updates).tx for _ in range(2)], [1, 2])
        with self.refused("OUT_OF_RANGE"):
            self.db.subscribe("[:find ?e :where [?e :other _]]", after=cursor)

    def test_a_fault_in_the_text_is_raised_by_the_call(self):
        with self.refused() as caught:
            self.db.subscribe("[:find ?v :where")
        self.assertEqual(caught.exception.line, 1)

    def test_the_server_forgets_one_that_is_closed_or_abandoned(self):
        with self.db.subscribe(ALL) as updates:
            self.assertEqual(self.db.stats().subscriptions, 1)
        self.assertEqual((updates.closed, list(updates), self.db.stats().subscriptions), (True, [], 0))
        for _ in self.db.subscribe(ALL):
            break
        self.eventually(lambda: self.db.stats().subscriptions == 0)

    def test_closing_it_or_its_database_ends_a_loop_on_another_thread(self):
        for closes_database in [False, True]:
            updates = self.db.subscribe(ALL)
            self.take(updates)
            threading.Timer(0.05, (self.db if closes_database else updates).close).start()
            self.assertEqual(list(updates), [])

    def test_factors_give_the_rows_of_the_query(self):
        text = "[:find ?item ?size ?colour :where [?item :size ?size] [?item :colour ?colour]]"
        self.db.transact([{":db/id": "shirt", ":size": [1, True, "L"], ":colour": ["red", "blue"]}])
        updates, result = self.db.subscribe(text, factorised=True), FactorisedResult()
        for count, op in [
            (6, ("retract", "shirt", ":size", True)),
            (4, {":db/id": "cap", ":size": 7, ":colour": "red"}),
            (5, ("retract", "shirt", ":colour")),
            (1, ("retract_entity", "cap")),
        ]:
            result.apply(self.take(updates))
            self.assertEqual(result.count(), count)
            self.assertCountEqual(map(repr, result), map(repr, self.db.query(text).rows))
            self.db.transact([op])

    def test_a_reader_that_is_cut_off_gets_a_cursor_to_resume_from(self):
        db = self.connect(shared_server().address, database="strict")
        updates, seen = db.subscribe(ALL), []
        padding = "x" * 5000
        for n in range(3000):
            db.submit([("add", n, ":v", f"{n}{padding}")])
        db.stats()
        with self.refused("RESOURCE_EXHAUSTED", reason="READER_STALLED") as caught:
            while len(seen) < 3000:
                seen += (last := self.take(updates)).added
        self.assertEqual(caught.exception.cursor, last.cursor)
        self.assertTrue(updates.closed)
