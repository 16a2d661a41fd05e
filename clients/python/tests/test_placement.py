import json
from collections import Counter
from uuid import UUID

from factflow import Keyword
from factflow._edn import to_edn
from factflow._placement import place, rank, score
from factflow._plain import encode_arguments

from .servers import ROOT, Case, run

ADDRESSES = [f"10.0.0.{n}:7411" for n in range(1, 5)]
KEYS = [f"tenant-{n}" for n in range(4000)]


class PlacementTest(Case):
    def test_a_score_is_the_start_of_a_sha256(self):
        # As from: printf '10.0.0.1:7411\ndefault' | sha256sum
        self.assertEqual(score("10.0.0.1:7411", "default"), 0x96512682FAD5)
        self.assertEqual(score("10.0.0.2:7411", 'acme\n["Zürich" 7]'), 0x1E62F3FDE24F)

    def test_the_highest_score_comes_first_in_any_order_of_the_list(self):
        for key in KEYS[:50]:
            ranking = rank(ADDRESSES, key)
            self.assertEqual(rank(reversed(ADDRESSES), key), ranking)
            scores = [score(address, key) for address in ranking]
            self.assertEqual(scores, sorted(scores, reverse=True))

    def test_keys_are_balanced(self):
        shares = Counter(rank(ADDRESSES, key)[0] for key in KEYS)
        for address in ADDRESSES:
            self.assertAlmostEqual(shares[address], 1000, delta=100)

    def test_only_a_lost_servers_keys_move_and_all_others_share_them(self):
        moves = {(rank(ADDRESSES, key)[0], rank(ADDRESSES[1:], key)[0]) for key in KEYS}
        moved = {(old, new) for old, new in moves if old != new}
        self.assertEqual(moved, {(ADDRESSES[0], new) for new in ADDRESSES[1:]})

    def test_arguments_reorder_only_the_first_spread_servers(self):
        home = place(ADDRESSES, "acme")
        self.assertEqual(home, rank(ADDRESSES, "acme"))
        for spread, count in [(1, 1), (2, 2), (9, 4), (None, 4)]:
            for n in range(20):
                expected = rank(home[:count], f'acme\n[{n} "a"]') + home[count:]
                self.assertEqual(place(ADDRESSES, "acme", encode_arguments([n, "a"]), spread), expected)

    def test_rankings_are_those_of_the_typescript_client(self):
        addresses = [*ADDRESSES[:3], "db.example.com:7411"]
        for args, spread, order in [
            ([], None, [3, 1, 0, 2]),
            ([42], None, [0, 2, 1, 3]),
            ([42], 3, [0, 1, 3, 2]),
            ([42], 2, [1, 3, 0, 2]),
            ([42], 1, [3, 1, 0, 2]),
            (["zoë", Keyword("a/b")], None, [1, 2, 0, 3]),
            ([[1, 2], True, 1.5], None, [0, 1, 3, 2]),
        ]:
            ranking = place(addresses, "acme", encode_arguments(args), spread)
            self.assertEqual([addresses.index(address) for address in ranking], order, (args, spread))

    def test_arguments_print_as_in_typescript(self):
        text = "".join(map(chr, [*range(0x100), *range(0x2020, 0x2070), 0xFEFF, 0x1F6EB]))
        uuid = "0f8fad5b-d9cb-469f-a165-70867728950e"
        script = f"""
            import {{ Keyword, Uuid, toEdn }} from './dist/src/protocol/values.js';
            const rest = [true, false, new Keyword('a/b'), new Uuid('{uuid}'), [[], [1, 'x']]];
            console.log(toEdn([{json.dumps(text)}, -7, 2, 2n ** 63n - 1n, ...rest]));
        """
        args = [text, -7, 2.0, 2**63 - 1, True, False, Keyword(":a/b"), UUID(uuid), [[], (1, "x")]]
        printed = run("node", "--input-type=module", "-e", script, cwd=ROOT, encoding="utf-8")
        self.assertEqual(to_edn(encode_arguments(args)) + "\n", printed)

    def test_a_set_prints_alike_in_every_process(self):
        self.assertEqual(to_edn(encode_arguments([set("fedcba")])), '[["a" "b" "c" "d" "e" "f"]]')
