// Peers that are native and slow to install: `npm install --prefix bench/peers`.
// Their package.json is not in bench/ itself, where it would keep the suites from importing 'factflow' by name.
export { default as Sqlite } from 'better-sqlite3';
