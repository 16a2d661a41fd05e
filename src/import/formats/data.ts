// The formats in which values are written as data.
export { parseEdn } from './edn.js';
export { parseJson } from './json.js';
