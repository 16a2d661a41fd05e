from datetime import datetime, timezone

from factflow import Keyword, ViewImpact

from .servers import Case

REACHED = "[:find ?to :in $ ?from :where (reach ?from ?to)]"


def facts_of(proof):
    return {proof.values} if proof.kind == "fact" else set().union(*map(facts_of, proof.premises))


class InsightTest(Case):
    def setUp(self):
        self.db.register_rules("[(reach ?a ?b) [?a :to ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :to ?c]]")
        self.db.transact([("add", "ZRH", ":to", "LHR"), ("add", "LHR", ":to", "JFK")])

    def test_a_plan_names_its_strata_and_the_users_of_its_operators(self):
        self.assertIn(["reach"], self.db.explain(REACHED, args=["ZRH"]).strata)
        self.db.create_view("pairs", "[:find ?a ?b :where (reach ?a ?b)]")
        plan = self.db.explain_view("pairs")
        self.assertIn("reach", plan.text)
        self.assertEqual(plan.operators[-1].users, 1)

    def test_a_proof_goes_down_to_facts(self):
        proof = self.db.why(REACHED, ("JFK",), args=["ZRH"])
        self.assertEqual((proof.values, proof.bindings["?to"]), (("JFK",), "JFK"))
        self.assertEqual({(e, v) for e, _, v in facts_of(proof)}, {("ZRH", "LHR"), ("LHR", "JFK")})
        with self.refused("NOT_FOUND"):
            self.db.why(REACHED, ("ZRH",), args=["ZRH"])

    def test_a_row_of_a_result_can_be_asked_about_as_it_came(self):
        moment = datetime(2025, 3, 14, tzinfo=timezone.utc)
        self.db.transact([{":db/id": 1, ":v": [moment, Keyword("a"), 2**40, True]}])
        for text in ["[:find ?v :where [1 :v ?v]]", "[:find (distinct ?v) :where [1 :v ?v]]"]:
            for row in self.db.query(text).rows:
                self.assertEqual(repr(self.db.why(text, row).values), repr(row))

    def test_the_proof_of_an_aggregate_shows_as_many_bindings_as_asked(self):
        proof = self.db.why("[:find (count ?a) :where [?a :to _]]", [2], bindings=1)
        self.assertEqual((proof.kind, len(proof.premises), proof.omitted), ("aggregate", 1, 1))

    def test_impact_names_the_rows_that_would_go(self):
        self.db.create_view("reached", '[:find ?to :where (reach "ZRH" ?to)]')
        for fact in [("LHR", ":to", "JFK"), ("LHR", ":to")]:
            self.assertEqual(self.db.impact([fact]).views, [ViewImpact("reached", [], [("JFK",)])])
        self.assertEqual(self.db.impact([]).views, [])

    def test_the_state_of_the_database_can_be_queried_and_subscribed_to(self):
        text = "[:find ?name :where [_ :view/name ?name]]"
        self.db.create_view("flights", "[:find ?a :where [?a :to _]]")
        self.assertEqual(self.db.query(text).rows, [])
        self.assertEqual(self.db.query(text, system=True).rows, [("flights",)])
        self.assertEqual(self.take(self.db.subscribe(text, system=True)).added, [("flights",)])
