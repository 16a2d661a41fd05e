// DuckDB is apart from `index.js`, so that a suite loads only the peer that it measures.
export { DuckDBDateValue, DuckDBInstance } from '@duckdb/node-api';
