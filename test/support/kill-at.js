// Loaded into a server before it starts. KILL_AT=PLACE:N has it kill itself the Nth time that it passes a place.
import { State } from '../../dist/src/database/state.js';
import { LevelStore } from '../../dist/src/storage/level-store.js';

const [place, count] = process.env.KILL_AT.split(':');
let passes = 0;

function pass(here) {
  if (here === place && ++passes === Number(count)) process.kill(process.pid, 'SIGKILL');
}

const { write, get } = LevelStore.prototype;
const isOfCheckpoints = ({ name }) => name.endsWith('checkpoints"');

// Both before a write and after it, so also between a sync and its acknowledgement.
LevelStore.prototype.write = async function (writes) {
  const here = isOfCheckpoints(this) || writes[0]?.[0] === 'head' ? 'checkpoint' : 'commit';
  pass(here);
  await write.call(this, writes);
  pass(here);
};

LevelStore.prototype.get = function (key) {
  pass('loading');
  return get.call(this, key);
};

const { apply } = State.prototype;
State.prototype.apply = function (...args) {
  pass('replay');
  return apply.apply(this, args);
};
