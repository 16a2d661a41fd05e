import { keyword, open, uuid } from 'factflow';
import { afterAll, expect, test } from 'vitest';

const db = await open();
afterAll(() => db.close());

const MAX = 2n ** 63n - 1n;
const run = (call) => db.query(`[:find ?r :where [${call} ?r]]`);

test.each([
  ['(+)', 0],
  ['(+ 1 2 3.5)', 6.5],
  ['(+ 1073741823 1)', 2 ** 30],
  ['(+ 9007199254740992 1)', 2n ** 53n + 1n],
  ['(- 9007199254740993 2)', 2 ** 53 - 1],
  ['(- 5)', -5],
  ['(- -1073741824 1)', -(2 ** 30) - 1],
  ['(* 1073741823 1073741823)', 1073741823n ** 2n],
  ['(* -1 0)', 0],
  ['(* 1e30 2)', 2e30],
  ['(/ 7 2)', 3.5],
  ['(/ 4)', 0.25],
  ['(/ 9223372036854775806 2)', MAX / 2n],
  ['(quot -7 2)', -3],
  ['(quot 9223372036854775807 10)', MAX / 10n],
  ['(rem -7 2)', -1],
  ['(mod -7 2)', 1],
  ['(mod 7.5 -2)', -0.5],
  ['(mod 9223372036854775807 10)', 7],
  ['(inc 9223372036854775806)', MAX],
  ['(dec 0.5)', -0.5],
  ['(abs -9007199254740993)', 2n ** 53n + 1n],
  ['(min "a" 3 :k)', 3],
  ['(max "\uffff" "\u{10000}")', '\u{10000}'],
  ['(sqrt 9)', 3],
  ['(pow 3 39)', 3n ** 39n],
  ['(pow 2 -1)', 0.5],
  ['(pow -1 1001)', -1],
  ['(exp 0)', 1],
  ['(log 1)', 0],
  ['(floor -1.5)', -2],
  ['(ceil -0.5)', 0],
  ['(round 2.5)', 3],
  ['(= 1 1.0 1N)', true],
  ['(not= "1" 1)', true],
  ['(!= :a ":a")', true],
  ['(< 1 2 2)', false],
  ['(<= 1 2 2)', true],
  ['(< 1 "a")', false],
  ['(>= 1 "a")', false],
  ['(> 9007199254740993 9007199254740992)', true],
  ['(< #inst "2024" #inst "2024-01-01T00:30-01:00")', true],
  ['(zero? -0.0)', true],
  ['(pos? 0)', false],
  ['(neg? -1)', true],
  ['(even? 9007199254740993)', false],
  ['(odd? -3)', true],
  ['(str "a" 1.5 :k true #inst "2024-05-06T07:08:09.010Z")', 'a1.5:ktrue2024-05-06T07:08:09.010Z'],
  ['(subs "a\u{1f600}cd" 1 3)', '\u{1f600}c'],
  ['(subs "abc" 1)', 'bc'],
  ['(count "a\u{1f600}")', 2],
  ['(count [1 2 3])', 3],
  ['(clojure.string/lower-case "ÀB")', 'àb'],
  ['(upper-case "àb")', 'ÀB'],
  ['(clojure.string/starts-with? "abc" "ab")', true],
  ['(ends-with? "abc" "ab")', false],
  ['(includes? "a\\tb" "\\u0009")', true],
  ['(re-find #"\\d+" "ab12cd")', '12'],
  ['(re-find "(a)(x)?(b)" "cab")', ['ab', 'a', '', 'b']],
  ['(re-matches "a.*" "abc")', 'abc'],
  ['(truncate #inst "2025-03-14T09:26:53Z" :minute)', new Date('2025-03-14T09:26Z')],
  ['(truncate #inst "2025-03-14T09:26:53Z" :hour)', new Date('2025-03-14T09:00Z')],
  ['(truncate #inst "1969-12-31T09:26:53Z" :day)', new Date('1969-12-31')],
  ['(truncate #inst "2025-03-16T23:59:59Z" :week)', new Date('2025-03-10')],
  ['(truncate #inst "2024-02-29T09:26:53Z" :month)', new Date('2024-02-01')],
  ['(inst-ms #inst "1970-01-01T00:00:01.5Z")', 1500],
  ['(number? 1)', true],
  ['(integer? 2.0)', true],
  ['(float? 2.5)', true],
  ['(string? :a)', false],
  ['(boolean? false)', true],
  ['(keyword? :a)', true],
  ['(inst? #inst "2024")', true],
  ['(uuid? "6f9619ff-8b86-d011-b42d-00c04fc964ff")', false],
  ['(bytes? #bytes "AP8=")', true],
  ['(ground #uuid "6F9619FF-8B86-D011-B42D-00C04FC964FF")', uuid('6f9619ff-8b86-d011-b42d-00c04fc964ff')],
  ['(identity #_ 1 #_ #_ 2 3 :a/b)', keyword('a/b')],
  ['(tuple 1 "a")', [1, 'a']],
])('%s', async (call, result) => {
  expect(await run(call)).toStrictEqual({ tx: 0, columns: ['?r'], rows: [[result]], warnings: [] });
});

test.each([
  ['(/ 1 0)', /division by zero/],
  ['(mod 1 0)', /division by zero/],
  ['(+ 1 "a")', /wrong type/],
  ['(even? 1.5)', /wrong type/],
  ['(inc 9223372036854775807)', /overflows 64 bits/],
  ['(* 4294967296 4294967296)', /overflows 64 bits/],
  ['(abs -9223372036854775808)', /overflows 64 bits/],
  ['(/ -9223372036854775808 -1)', /overflows 64 bits/],
  ['(pow 2 1000000000000)', /overflows 64 bits/],
  ['(* 1e308 10)', /not a finite number/],
  ['(sqrt -1)', /not a finite number/],
  ['(log 0)', /not a finite number/],
  ['(subs "abc" 4)', /out of range/],
  ['(truncate #inst "2024" :year)', /unit/],
])('%s gives no row, and a warning', async (call, cause) => {
  expect(await run(call)).toMatchObject({ rows: [], warnings: [expect.stringMatching(cause)] });
});

test('a search that finds nothing gives no row and no warning, in linear time', async () => {
  expect(await run(`(re-matches "(a+)+b" "${'a'.repeat(5000)}")`)).toMatchObject({ rows: [], warnings: [] });
});
