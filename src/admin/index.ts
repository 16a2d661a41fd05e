// Offline maintenance of a data folder, while no server has it open.
export { check } from './check.js';
export { migrate, type Migration } from './migrate.js';
export { restore } from './restore.js';
