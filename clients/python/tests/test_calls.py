import pickle
import time
from concurrent.futures import ThreadPoolExecutor

from factflow import Attribute, Commit, DatabaseDescription, QueryResult, ViewDescription

from .servers import COMMAND, PATIENCE, Case, run

ALL = "[:find ?e ?v :where [?e :v ?v]]"


class CallsTest(Case):
    def rows(self):
        return sorted(self.db.query(ALL).rows)

    def test_a_query_answers_now_or_as_of_an_earlier_commit(self):
        self.assertEqual(self.db.transact([("add", 1, ":v", "a")]), Commit(1))
        self.db.transact([("retract", 1, ":v", "a")])
        self.assertEqual(self.db.query(ALL), QueryResult(2, ["?e", "?v"], [], []))
        self.assertEqual(self.db.query(ALL, as_of=1).rows, [(1, "a")])
        self.assertEqual(self.db.query(ALL, as_of=0).tx, 0)

    def test_every_form_of_operation_has_its_effect(self):
        self.db.transact([{":db/id": e, ":none": [], ":v": ["a", "b"], ":w": 0} for e in range(1, 5)])
        self.db.transact(
            [
                {":db/id": 9},
                ("retract", 1, ":v", "a"),
                ("cas", 1, ":v", "b", "c"),
                ["retract", 2, ":v"],
                ("cas", 2, ":v", None, "d"),
                ("retract_entity", 3),
                ("retractEntity", 4),
            ]
        )
        self.assertEqual(self.rows(), [(1, "c"), (2, "d")])
        self.assertEqual(self.db.transact([]), Commit(3))

    def test_a_refusal_gives_its_reason_and_the_index_of_its_operation(self):
        self.db.define_attributes([Attribute(":v", cardinality="one", type="string", unique=True)])
        first = {":db/id": 1, ":v": "a", ":w": [1, 2]}
        with self.refused(pattern="index 1", reason="NOT_UNIQUE"):
            self.db.transact([first, ("add", 2, ":v", "a")])
        with self.refused(pattern="index 1", reason="CAS_MISMATCH"):
            self.db.transact([first, ("cas", 1, ":v", "b", "c")])
        for op in [("add", 1, ":v", 7), {":db/id": 1, ":v": ["a", "b"]}]:
            with self.refused(pattern="index 0"):
                self.db.transact([op])
        self.assertEqual(self.rows(), [])

    def test_a_fault_in_text_has_a_line_and_a_column(self):
        with self.refused() as caught:
            self.db.query("[:find ?größe\n :where [?e :v ?v] (nothing ?e)]")
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((copy.code, copy.line, str(copy)), ("INVALID_ARGUMENT", 2, str(caught.exception)))
        self.assertGreater(copy.column, 1)

    def test_a_repeated_id_gets_the_first_result(self):
        first = self.db.transact([("cas", 1, ":v", None, 1)], id="once")
        self.assertEqual(self.db.transact([("cas", 1, ":v", None, 1)], id="once"), first)

    def test_submitted_transactions_commit_in_order_and_before_later_calls(self):
        steps = [self.db.submit([("cas", 1, ":v", n or None, n + 1)]) for n in range(300)]
        refused = self.db.submit([("cas", 1, ":v", None, 0)])
        self.db.submit([("add", 2, ":v", 0)])
        self.assertEqual(self.rows(), [(1, 300), (2, 0)])
        self.assertEqual([step.result().tx for step in steps], list(range(1, 301)))
        self.assertEqual(refused.exception().reason, "CAS_MISMATCH")

    def test_a_transaction_after_a_pause_gets_a_new_stream(self):
        self.db.transact([])
        time.sleep(0.6)
        self.assertEqual(self.db.transact([]), Commit(2))

    def test_threads_share_a_database(self):
        with ThreadPoolExecutor(8) as pool:
            commits = list(pool.map(lambda n: self.db.transact([("add", n, ":v", n)]), range(200)))
        self.assertEqual(len(set(commits)), 200)
        self.assertEqual(self.db.stats().facts, 200)

    def test_rules_are_registered_replaced_and_dropped(self):
        self.db.transact([{":db/id": 1, ":v": "a", ":w": "b"}])
        self.db.register_rules("[(has ?x) [_ :v ?x]]")
        with self.refused(reason="RULE_EXISTS"):
            self.db.register_rules("[(has ?x) [_ :w ?x]]")
        self.db.register_rules("[(has ?x) [_ :w ?x]]", replace=True)
        self.assertEqual(self.db.query("[:find ?x :where (has ?x)]").rows, [("b",)])
        self.db.drop_rules(["has"])
        with self.refused(reason="UNKNOWN_RULE"):
            self.db.drop_rules(["has"])

    def test_a_view_is_created_read_and_dropped(self):
        self.db.create_view("all", ALL, checkpoint=False)
        self.assertEqual(self.db.list_views(), [ViewDescription("all", ALL, False)])
        updates = self.db.subscribe_view("all")
        self.db.transact([("add", 1, ":v", 2)])
        self.assertEqual([self.take(updates).added for _ in range(2)], [[], [(1, 2)]])
        self.assertEqual(self.db.query_view("all").rows, [(1, 2)])
        self.db.drop_view("all")
        with self.refused("FAILED_PRECONDITION"):
            updates.poll(PATIENCE)
        with self.refused("NOT_FOUND"):
            self.db.query_view("all")

    def test_a_large_transaction_and_a_large_result_travel_in_chunks(self):
        rows = {(n, f"{n:0250}") for n in range(20_000)} | {(-1, bytes(5_000_000))}
        self.assertEqual(self.db.transact(("add", e, ":v", v) for e, v in rows), Commit(1))
        self.assertTrue(set(self.db.query(ALL).rows) == rows)

    def test_a_query_stops_at_its_timeout(self):
        self.db.transact(("add", n, ":v", n) for n in range(1000))
        slow = "[:find ?a :where [_ :v ?a] [_ :v ?b] [_ :v ?c] [(* ?a ?b) ?d] [(* ?d ?c) ?f] [(< ?f 0)]]"
        with self.refused("DEADLINE_EXCEEDED"):
            self.db.query(slow, timeout=0.05)

    def test_a_backup_can_be_restored(self):
        self.db.transact([("add", 1, ":v", 2)])
        folder = self.folder()
        (folder / "backup").write_bytes(b"".join(self.db.backup()))
        run(*COMMAND, "restore", folder / "backup", "--dir", folder / "data")

    def test_reads_create_no_database_and_a_subscription_sees_the_write_that_does(self):
        updates = self.db.subscribe(ALL)
        self.assertEqual((self.take(updates).added, self.rows(), self.db.stats().tx), ([], [], 0))
        self.assertEqual((self.db.list_views(), self.db.list_writers()), ([], []))
        self.assertIs(self.db.exists(), False)
        self.assertNotIn(self.database, [it.name for it in self.db.list_databases()])
        self.db.submit([("add", 1, ":v", 2)])
        self.assertIs(self.db.exists(), True)
        update = self.take(updates)
        self.assertEqual((update.snapshot, update.added), (False, [(1, 2)]))
        self.db.drop_database()
        self.assertIs(self.db.exists(), False)

    def test_a_dropped_database_starts_empty(self):
        self.db.transact([("add", 1, ":v", 2)])
        self.assertIn(DatabaseDescription(self.database, True), self.db.list_databases())
        self.db.drop_database()
        self.assertEqual(self.db.transact([]), Commit(1))

    def test_closing_finishes_transactions_and_refuses_later_calls(self):
        with self.db:
            answer = self.db.submit([("add", 1, ":v", 2)])
        self.assertEqual(answer.result(0), Commit(1))
        for call in [self.db.stats, lambda: self.db.transact([]), lambda: self.db.subscribe(ALL)]:
            with self.refused("FAILED_PRECONDITION", "closed"):
                call()


class DatomicFormsTest(Case):
    def test_rules_are_an_option_and_operations_may_have_the_names_of_datomic(self):
        self.db.transact([(":db/add", 1, ":n", 5), (":db/add", 2, ":n", 6), (":db/retract", 2, ":n", 6)])
        query = '[:find (pull ?e [(:n :as "n")]) :keys found :in $ % :where (r ?e)]'
        rules = "[(r ?e) [?e :n]]"
        result = self.db.query(query, rules=rules)
        self.assertEqual((result.columns, dict(result.rows[0][0])), (["found"], {"n": (5,)}))
        with self.assertRaisesRegex(Exception, "^rules, line 1"):
            self.db.explain(query, rules="[(r ?e) [(nope ?e)]]")
        with self.assertRaisesRegex(Exception, r"\(attribute :n\)"):
            self.db.transact([("add", 1, ":n", None)])
