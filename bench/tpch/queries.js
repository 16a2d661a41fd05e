// The 22 queries of TPC-H with its validation parameters, in Datalog and in SQL over the schema of generate.js.
// Where there is a limit, the SQL breaks ties by the whole row, as factflow does.

const during = (v, from, to) => `[(>= ${v} #inst "${from}")] [(< ${v} #inst "${to}")]`;
const within = (column, from, to) => `${column} >= date '${from}' and ${column} < date '${to}'`;
const priced = '[?l :l/price ?price] [?l :l/disc ?disc]';
const [net, NET] = ['(* ?price (- 100 ?disc))', 'l_price * (100 - l_disc)'];

export const queriesFor = (scale) => ({
  q1: {
    datalog: `[:find ?flag ?status (sum ?qty) (sum ?price) (sum ${net}) (sum (* ${net} (+ 100 ?tax))) (avg ?qty) (avg ?price) (avg ?disc) (count ?l)
      :where [?l :l/ship ?ship] [(<= ?ship #inst "1998-09-02")] [?l :l/flag ?flag] [?l :l/status ?status] [?l :l/qty ?qty] ${priced} [?l :l/tax ?tax]
      :order-by ?flag ?status]`,
    sql: `select l_flag, l_status, sum(l_qty), sum(l_price), sum(${NET}), sum(${NET} * (100 + l_tax)), avg(l_qty), avg(l_price), avg(l_disc), count(*)
      from lineitem where l_ship <= date '1998-09-02' group by 1, 2 order by 1, 2`,
  },
  q2: {
    datalog: `[:find ?bal ?sname ?nname ?p ?mfgr ?address ?phone ?comment
      :where [?p :p/size 15] [?p :p/type ?type] [(ends-with? ?type "BRASS")] [?p :p/mfgr ?mfgr]
             (offer ?p ?s ?cost) (aggregate [?p] {?cost (min ?c)} (offer ?p _ ?c))
             [?s :s/acctbal ?bal] [?s :s/name ?sname] [?s :s/address ?address] [?s :s/phone ?phone] [?s :s/comment ?comment]
             [?s :s/nation ?n] [?n :n/name ?nname]
      :rules [[(offer ?p ?s ?cost) [?ps :ps/part ?p] [?ps :ps/supp ?s] [?ps :ps/cost ?cost]
                                   [?s :s/nation ?n] [?n :n/region ?r] [?r :r/name "EUROPE"]]]
      :order-by [?bal :desc] ?nname ?sname ?p :limit 100]`,
    sql: `with offer as (select * from partsupp, supplier, nation, region
        where ps_supp = s_id and s_nation = n_id and n_region = r_id and r_name = 'EUROPE')
      select s_acctbal, s_name, n_name, p_id, p_mfgr, s_address, s_phone, s_comment from part join offer on ps_part = p_id
      where p_size = 15 and p_type like '%BRASS' and ps_cost = (select min(ps_cost) from offer where ps_part = p_id)
      order by 1 desc, 3, 2, 4 limit 100`,
  },
  q3: {
    datalog: `[:find ?o (sum ${net}) ?date ?priority
      :where [?c :c/segment "BUILDING"] [?o :o/cust ?c] [?o :o/date ?date] [(< ?date #inst "1995-03-15")] [?o :o/shippriority ?priority]
             [?l :l/order ?o] [?l :l/ship ?ship] [(> ?ship #inst "1995-03-15")] ${priced}
      :order-by [(sum ${net}) :desc] ?date :limit 10]`,
    sql: `select o_id, sum(${NET}), o_date, o_shippriority from customer, orders, lineitem
      where c_segment = 'BUILDING' and o_cust = c_id and l_order = o_id and o_date < date '1995-03-15' and l_ship > date '1995-03-15'
      group by 1, 3, 4 order by 2 desc, 3, 1 limit 10`,
  },
  q4: {
    datalog: `[:find ?priority (count ?o)
      :where [?o :o/date ?date] ${during('?date', '1993-07-01', '1993-10-01')} [?o :o/priority ?priority] (late ?o)
      :rules [[(late ?o) [?l :l/order ?o] [?l :l/commit ?commit] [?l :l/receipt ?receipt] [(< ?commit ?receipt)]]]
      :order-by ?priority]`,
    sql: `select o_priority, count(*) from orders where ${within('o_date', '1993-07-01', '1993-10-01')}
      and exists (from lineitem where l_order = o_id and l_commit < l_receipt) group by 1 order by 1`,
  },
  q5: {
    datalog: `[:find ?name (sum ${net})
      :where [?r :r/name "ASIA"] [?n :n/region ?r] [?n :n/name ?name] [?c :c/nation ?n] [?s :s/nation ?n]
             [?o :o/cust ?c] [?o :o/date ?date] ${during('?date', '1994-01-01', '1995-01-01')} [?l :l/order ?o] [?l :l/supp ?s] ${priced}
      :order-by [(sum ${net}) :desc]]`,
    sql: `select n_name, sum(${NET}) from region, nation, customer, supplier, orders, lineitem
      where r_name = 'ASIA' and n_region = r_id and c_nation = n_id and s_nation = n_id and o_cust = c_id and l_order = o_id
      and l_supp = s_id and ${within('o_date', '1994-01-01', '1995-01-01')} group by 1 order by 2 desc`,
  },
  q6: {
    datalog: `[:find (sum (* ?price ?disc))
      :where [?l :l/ship ?ship] ${during('?ship', '1994-01-01', '1995-01-01')} [?l :l/disc ?disc] [(<= 5 ?disc 7)]
             [?l :l/qty ?qty] [(< ?qty 24)] [?l :l/price ?price]]`,
    sql: `select sum(l_price * l_disc) from lineitem
      where ${within('l_ship', '1994-01-01', '1995-01-01')} and l_disc between 5 and 7 and l_qty < 24`,
  },
  q7: {
    datalog: `[:find ?from ?to (year ?ship) (sum ${net})
      :where [?l :l/supp ?s] [?s :s/nation ?n1] [?n1 :n/name ?from] [?l :l/order ?o] [?o :o/cust ?c] [?c :c/nation ?n2] [?n2 :n/name ?to]
             [(or (and (= ?from "FRANCE") (= ?to "GERMANY")) (and (= ?from "GERMANY") (= ?to "FRANCE")))]
             [?l :l/ship ?ship] ${during('?ship', '1995-01-01', '1997-01-01')} ${priced}
      :order-by ?from ?to (year ?ship)]`,
    sql: `select a.n_name, b.n_name, year(l_ship)::int, sum(${NET}) from lineitem, supplier, orders, customer, nation a, nation b
      where l_supp = s_id and s_nation = a.n_id and l_order = o_id and o_cust = c_id and c_nation = b.n_id
      and (a.n_name = 'FRANCE' and b.n_name = 'GERMANY' or a.n_name = 'GERMANY' and b.n_name = 'FRANCE')
      and ${within('l_ship', '1995-01-01', '1997-01-01')} group by 1, 2, 3 order by 1, 2, 3`,
  },
  q8: {
    datalog: `[:find (year ?date) (/ (sum (if (= ?nation "BRAZIL") ${net} 0)) (sum ${net}))
      :where [?p :p/type "ECONOMY ANODIZED STEEL"] [?l :l/part ?p] [?l :l/order ?o] [?o :o/date ?date] ${during('?date', '1995-01-01', '1997-01-01')}
             [?o :o/cust ?c] [?c :c/nation ?n1] [?n1 :n/region ?r] [?r :r/name "AMERICA"]
             [?l :l/supp ?s] [?s :s/nation ?n2] [?n2 :n/name ?nation] ${priced}
      :order-by (year ?date)]`,
    sql: `select year(o_date)::int, sum(if(b.n_name = 'BRAZIL', ${NET}, 0)) / sum(${NET})
      from part, lineitem, orders, customer, nation a, region, supplier, nation b
      where p_type = 'ECONOMY ANODIZED STEEL' and l_part = p_id and l_order = o_id and o_cust = c_id and c_nation = a.n_id
      and a.n_region = r_id and r_name = 'AMERICA' and l_supp = s_id and s_nation = b.n_id
      and ${within('o_date', '1995-01-01', '1997-01-01')} group by 1 order by 1`,
  },
  q9: {
    datalog: `[:find ?nation (year ?date) (sum (- ${net} (* ?cost ?qty 100)))
      :where [?p :p/name ?name] [(includes? ?name "green")] [?l :l/part ?p] [?l :l/supp ?s] [?s :s/nation ?n] [?n :n/name ?nation]
             [?ps :ps/part ?p] [?ps :ps/supp ?s] [?ps :ps/cost ?cost] [?l :l/order ?o] [?o :o/date ?date] ${priced} [?l :l/qty ?qty]
      :order-by ?nation [(year ?date) :desc]]`,
    sql: `select n_name, year(o_date)::int, sum(${NET} - ps_cost * l_qty * 100) from part, lineitem, supplier, nation, partsupp, orders
      where p_name like '%green%' and l_part = p_id and l_supp = s_id and s_nation = n_id and ps_part = l_part and ps_supp = l_supp
      and l_order = o_id group by 1, 2 order by 1, 2 desc`,
  },
  q10: {
    datalog: `[:find ?c ?name (sum ${net}) ?bal ?nation ?address ?phone ?comment
      :where [?o :o/cust ?c] [?o :o/date ?date] ${during('?date', '1993-10-01', '1994-01-01')} [?l :l/order ?o] [?l :l/flag "R"] ${priced}
             [?c :c/name ?name] [?c :c/acctbal ?bal] [?c :c/address ?address] [?c :c/phone ?phone] [?c :c/comment ?comment]
             [?c :c/nation ?n] [?n :n/name ?nation]
      :order-by [(sum ${net}) :desc] :limit 20]`,
    sql: `select c_id, c_name, sum(${NET}), c_acctbal, n_name, c_address, c_phone, c_comment from customer, orders, lineitem, nation
      where o_cust = c_id and l_order = o_id and c_nation = n_id and l_flag = 'R' and ${within('o_date', '1993-10-01', '1994-01-01')}
      group by all order by 3 desc, 1 limit 20`,
  },
  q11: {
    datalog: `[:find ?p ?value
      :where (stock ?p ?value) (aggregate [] {?total (sum ?v)} (stock _ ?v)) [(> ?value (* ?total ${0.0001 / scale}))]
      :rules [[(stock ?p (sum (* ?cost ?qty))) [?n :n/name "GERMANY"] [?s :s/nation ?n] [?ps :ps/supp ?s] [?ps :ps/part ?p]
                                   [?ps :ps/cost ?cost] [?ps :ps/availqty ?qty]]]
      :order-by [?value :desc]]`,
    sql: `with stock as (select ps_part, sum(ps_cost * ps_availqty) v from partsupp, supplier, nation
        where ps_supp = s_id and s_nation = n_id and n_name = 'GERMANY' group by 1)
      from stock where v > (select sum(v) * ${0.0001 / scale}::double from stock) order by 2 desc`,
  },
  q12: {
    datalog: `[:find ?mode (sum (if ?urgent 1 0)) (sum (if ?urgent 0 1))
      :where [?l :l/mode ?mode] [(contains? ["MAIL" "SHIP"] ?mode)] [?l :l/ship ?ship] [?l :l/commit ?commit] [?l :l/receipt ?receipt]
             [(< ?ship ?commit ?receipt)] ${during('?receipt', '1994-01-01', '1995-01-01')} [?l :l/order ?o] [?o :o/priority ?priority]
             [(or (= ?priority "1-URGENT") (= ?priority "2-HIGH")) ?urgent]
      :order-by ?mode]`,
    sql: `select l_mode, sum(if(o_priority in ('1-URGENT', '2-HIGH'), 1, 0)), sum(if(o_priority in ('1-URGENT', '2-HIGH'), 0, 1))
      from orders, lineitem where l_order = o_id and l_mode in ('MAIL', 'SHIP') and l_ship < l_commit and l_commit < l_receipt
      and ${within('l_receipt', '1994-01-01', '1995-01-01')} group by 1 order by 1`,
  },
  q13: {
    datalog: `[:find ?orders (count ?c)
      :where [?c :c/name]
             (aggregate [?c] {?orders (count ?o)} [?o :o/cust ?c] [?o :o/comment ?text] (not [(re-find "special.*requests" ?text)]))
      :order-by [(count ?c) :desc] [?orders :desc]]`,
    sql: `select n, count(*) from (select count(o_id) n from customer
        left join orders on o_cust = c_id and o_comment not like '%special%requests%' group by c_id) group by 1 order by 2 desc, 1 desc`,
  },
  q14: {
    datalog: `[:find (/ (* 100 (sum (if (starts-with? ?type "PROMO") ${net} 0))) (sum ${net}))
      :where [?l :l/ship ?ship] ${during('?ship', '1995-09-01', '1995-10-01')} [?l :l/part ?p] [?p :p/type ?type] ${priced}]`,
    sql: `select 100 * sum(if(p_type like 'PROMO%', ${NET}, 0)) / sum(${NET}) from lineitem, part
      where l_part = p_id and ${within('l_ship', '1995-09-01', '1995-10-01')}`,
  },
  q15: {
    datalog: `[:find ?s ?name ?address ?phone ?total
      :where (revenue ?s ?total) (aggregate [] {?total (max ?t)} (revenue _ ?t))
             [?s :s/name ?name] [?s :s/address ?address] [?s :s/phone ?phone]
      :rules [[(revenue ?s (sum ${net})) [?l :l/supp ?s] [?l :l/ship ?ship] ${during('?ship', '1996-01-01', '1996-04-01')} ${priced}]]
      :order-by ?s]`,
    sql: `with revenue as (select l_supp, sum(${NET}) total from lineitem where ${within('l_ship', '1996-01-01', '1996-04-01')} group by 1)
      select s_id, s_name, s_address, s_phone, total from supplier, revenue
      where l_supp = s_id and total = (select max(total) from revenue) order by 1`,
  },
  q16: {
    datalog: `[:find ?brand ?type ?size (count-distinct ?s)
      :where [?p :p/size ?size] [(contains? [49 14 23 45 19 3 36 9] ?size)] [?p :p/brand ?brand] [(!= ?brand "Brand#45")]
             [?p :p/type ?type] (not [(starts-with? ?type "MEDIUM POLISHED")]) [?ps :ps/part ?p] [?ps :ps/supp ?s]
             (not [?s :s/comment ?text] [(re-find "Customer.*Complaints" ?text)])
      :order-by [(count-distinct ?s) :desc] ?brand ?type ?size]`,
    sql: `select p_brand, p_type, p_size, count(distinct ps_supp) from part, partsupp
      where ps_part = p_id and p_brand <> 'Brand#45' and p_type not like 'MEDIUM POLISHED%' and p_size in (49, 14, 23, 45, 19, 3, 36, 9)
      and ps_supp not in (select s_id from supplier where s_comment like '%Customer%Complaints%') group by 1, 2, 3 order by 4 desc, 1, 2, 3`,
  },
  q17: {
    datalog: `[:find (/ (sum ?price) 7)
      :where [?p :p/brand "Brand#23"] [?p :p/container "MED BOX"] [?l :l/part ?p] [?l :l/qty ?qty] [?l :l/price ?price]
             (aggregate [?p] {?mean (avg ?q)} [?other :l/part ?p] [?other :l/qty ?q]) [(< ?qty (* 0.2 ?mean))]]`,
    sql: `select sum(l_price) / 7 from lineitem, part where l_part = p_id and p_brand = 'Brand#23' and p_container = 'MED BOX'
      and l_qty < (select 0.2 * avg(l_qty) from lineitem where l_part = p_id)`,
  },
  q18: {
    datalog: `[:find ?name ?c ?o ?date ?total ?units
      :where [?o :o/cust ?c] [?c :c/name ?name] [?o :o/date ?date] [?o :o/total ?total]
             (aggregate [?o] {?units (sum ?qty)} [?l :l/order ?o] [?l :l/qty ?qty]) [(> ?units 300)]
      :order-by [?total :desc] ?date :limit 100]`,
    sql: `select c_name, c_id, o_id, o_date, o_total, units from customer, orders,
        (select l_order, sum(l_qty) units from lineitem group by 1 having units > 300)
      where o_cust = c_id and l_order = o_id order by 5 desc, 4, 1, 2, 3 limit 100`,
  },
  q19: (() => {
    const cases = [
      [12, 'SM', ['CASE', 'BOX', 'PACK', 'PKG'], 1, 5],
      [23, 'MED', ['BAG', 'BOX', 'PKG', 'PACK'], 10, 10],
      [34, 'LG', ['CASE', 'BOX', 'PACK', 'PKG'], 20, 15],
    ];
    const branches = cases.map(
      ([
        brand,
        size,
        kinds,
        qty,
        most,
      ]) => `(and [?p :p/brand "Brand#${brand}"] [(<= ${qty} ?qty ${qty + 10})] [(<= 1 ?size ${most})]
        (or ${kinds.map((kind) => `[?p :p/container "${size} ${kind}"]`).join(' ')}))`,
    );
    const conditions = cases.map(
      ([
        brand,
        size,
        kinds,
        qty,
        most,
      ]) => `p_brand = 'Brand#${brand}' and l_qty between ${qty} and ${qty + 10}
        and p_size between 1 and ${most} and p_container in (${kinds.map((kind) => `'${size} ${kind}'`)})`,
    );
    return {
      datalog: `[:find (sum ${net})
        :where [?l :l/part ?p] [?l :l/qty ?qty] [?p :p/size ?size] [?l :l/instruct "DELIVER IN PERSON"]
               (or [?l :l/mode "AIR"] [?l :l/mode "REG AIR"]) (or ${branches.join(' ')}) ${priced}]`,
      sql: `select sum(${NET}) from lineitem, part where l_part = p_id and l_instruct = 'DELIVER IN PERSON'
        and l_mode in ('AIR', 'REG AIR') and (${conditions.join(' or ')})`,
    };
  })(),
  q20: {
    // SQL's sum of nothing is null and factflow's is 0, hence the test that something was shipped.
    datalog: `[:find ?name ?address
      :where [?n :n/name "CANADA"] [?s :s/nation ?n] [?s :s/name ?name] [?s :s/address ?address]
             [?ps :ps/supp ?s] [?ps :ps/part ?p] [?ps :ps/availqty ?stock] [?p :p/name ?pname] [(starts-with? ?pname "forest")]
             (aggregate [?p ?s] {?shipped (sum ?qty)}
               [?l :l/part ?p] [?l :l/supp ?s] [?l :l/qty ?qty] [?l :l/ship ?ship] ${during('?ship', '1994-01-01', '1995-01-01')})
             [(pos? ?shipped)] [(> ?stock (* 0.5 ?shipped))]
      :order-by ?name]`,
    sql: `select s_name, s_address from supplier, nation where s_nation = n_id and n_name = 'CANADA' and s_id in (
        select ps_supp from partsupp where ps_part in (select p_id from part where p_name like 'forest%') and ps_availqty > (
          select 0.5 * sum(l_qty) from lineitem where l_part = ps_part and l_supp = ps_supp and ${within('l_ship', '1994-01-01', '1995-01-01')}))
      order by 1`,
  },
  q21: {
    datalog: `[:find ?name (count ?l)
      :where [?n :n/name "SAUDI ARABIA"] [?s :s/nation ?n] [?s :s/name ?name] [?l :l/supp ?s] [?l :l/order ?o] [?o :o/status "F"] (late ?l)
             (or-join [?o ?s] (and [?l2 :l/order ?o] [?l2 :l/supp ?s2] [(!= ?s2 ?s)]))
             (not-join [?o ?s] [?l3 :l/order ?o] [?l3 :l/supp ?s3] [(!= ?s3 ?s)] (late ?l3))
      :rules [[(late ?l) [?l :l/commit ?commit] [?l :l/receipt ?receipt] [(> ?receipt ?commit)]]]
      :order-by [(count ?l) :desc] ?name :limit 100]`,
    sql: `select s_name, count(*) from nation, supplier, orders, lineitem a
      where n_name = 'SAUDI ARABIA' and s_nation = n_id and a.l_supp = s_id and a.l_order = o_id and o_status = 'F' and a.l_receipt > a.l_commit
      and exists (from lineitem b where b.l_order = a.l_order and b.l_supp <> a.l_supp)
      and not exists (from lineitem b where b.l_order = a.l_order and b.l_supp <> a.l_supp and b.l_receipt > b.l_commit)
      group by 1 order by 2 desc, 1 limit 100`,
  },
  q22: {
    datalog: `[:find ?code (count ?c) (sum ?bal)
      :where (chosen ?c ?code ?bal) (aggregate [] {?mean (avg ?b)} (chosen _ _ ?b) [(pos? ?b)]) [(> ?bal ?mean)] (not [_ :o/cust ?c])
      :rules [[(chosen ?c ?code ?bal) [?c :c/phone ?phone] [(subs ?phone 0 2) ?code] [?c :c/acctbal ?bal]
                                      [(contains? ["13" "31" "23" "29" "30" "18" "17"] ?code)]]]
      :order-by ?code]`,
    sql: `with chosen as (select c_id, c_phone[1:2] code, c_acctbal from customer where code in ('13', '31', '23', '29', '30', '18', '17'))
      select code, count(*), sum(c_acctbal) from chosen where c_acctbal > (select avg(c_acctbal) from chosen where c_acctbal > 0)
      and not exists (from orders where o_cust = c_id) group by 1 order by 1`,
  },
});
