// The tables of TPC-H, with the columns that its queries read. In factflow, a row is an entity and a column an attribute.

/** Each table's attribute prefix and columns. The first value of a row is its key, `id`. */
const SCHEMA = {
  region: ['r', 'name:text'],
  nation: ['n', 'name:text region'],
  supplier: ['s', 'name:text address:text nation phone:text acctbal comment:text'],
  customer: ['c', 'name:text address:text nation phone:text acctbal segment:text comment:text'],
  part: ['p', 'name:text mfgr:text brand:text type:text size container:text price'],
  partsupp: ['ps', 'part supp availqty cost'],
  orders: ['o', 'cust status:text total date:date priority:text shippriority comment:text'],
  lineitem: [
    'l',
    'order part supp qty price disc tax flag:text status:text ship:date commit:date receipt:date instruct:text mode:text',
  ],
};

export const TABLES = Object.fromEntries(
  Object.entries(SCHEMA).map(([table, [prefix, text]]) => {
    const columns = text.split(' ').map((column) => {
      const [name, type = 'bigint'] = column.split(':');
      return { attribute: `:${prefix}/${name}`, name: `${prefix}_${name}`, type };
    });
    return [table, { key: `${prefix}_id`, columns }];
  }),
);
