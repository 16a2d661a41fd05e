// Data as bytes. This folder does no I/O, so a database's state can use it without loading LevelDB.
export { Block } from './block.js';
export { ByteReader, ByteWriter } from './bytes.js';
export { blocksIn, decodeData, encodeData, readData, writeData } from './data.js';
export { decodeInSlices, encodeInSlices, type Pause } from './slices.js';
