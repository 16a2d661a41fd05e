// The service as a client generated from the proto sees it.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { connect, FactflowError } from 'factflow';
import { protoPath as healthProto } from 'grpc-health-check';
import { expect, onTestFinished, test } from 'vitest';
import { toStatus } from '../../dist/src/protocol/wire/status.js';
import { client, server, sharedServer } from '../support/databases.js';
import { times } from '../support/random.js';

const protos = ['proto/factflow/v1/factflow.proto', healthProto];
const { factflow, grpc } = loadPackageDefinition(loadSync(protos, { longs: String, enums: String }));

async function stubs(Service = factflow.v1.FactflowService) {
  const address = await sharedServer();
  const stub = new Service(address, credentials.createInsecure());
  onTestFinished(async () => {
    stub.close();
    const db = await connect({ address });
    await db.dropDatabase().finally(() => db.close());
  });
  return { stub, address, call: (name, ...args) => promisify(stub[name]).apply(stub, args) };
}

const add = (entity, value) => ({ add: { entity: { integerValue: entity }, attribute: ':v', value } });
const VALUES = '[:find ?v :where [_ :v ?v]]';

test('plain messages declare, transact, query and subscribe', async () => {
  const { stub, call } = await stubs();
  await call('DefineAttributes', { attributes: [{ name: ':v', cardinality: 'CARDINALITY_ONE' }] });
  expect(await call('Transact', { operations: [add(1, { integerValue: '9223372036854775807' })] })).toEqual({
    tx: '2',
  });
  const updates = stub.Subscribe({ text: VALUES })[Symbol.asyncIterator]();
  const big = { values: [{ integerValue: '9223372036854775807' }] };
  expect((await updates.next()).value).toMatchObject({ tx: '2', snapshot: true, added: [big] });
  await call('Transact', { operations: [add(1, { boolValue: false })] });
  expect((await updates.next()).value).toMatchObject({
    tx: '3',
    added: [{ values: [{ boolValue: false }] }],
    removed: [big],
  });
  const [pulled] = await stub
    .Query({
      text: '[:find (pull ?e [:v]) :in [?e ...]]',
      args: [{ listValue: { values: [{ doubleValue: 1 }] } }],
    })
    .toArray();
  expect(pulled.rows).toEqual([{ values: [{ mapValue: { entries: { ':v': { boolValue: false } } } }] }]);
});

test('a result larger than a message comes in chunks, of which all but the last say that more follows', async () => {
  const { stub, address } = await stubs();
  await (await client(address)).transact(times(50_000, (i) => ['add', i, ':v', `${i}`.padEnd(100)]));
  const chunks = await stub.Query({ text: VALUES }).toArray();
  expect(chunks.map(({ more }) => Boolean(more))).toEqual([...chunks.slice(1).map(() => true), false]);
  expect(chunks.flatMap(({ rows }) => rows)).toHaveLength(50_000);
});

test('the stream answers in order, goes on after a refusal, and commits no unfinished transaction', async () => {
  const { stub, call } = await stubs();
  const stream = stub.TransactStream();
  const answers = [];
  stream.on('data', (answer) => answers.push(answer));
  stream.write({ operations: [add(1, { stringValue: 'a' })], more: true });
  stream.write({ operations: [add(2, { doubleValue: NaN })], more: true });
  stream.write({ operations: [add(3, { stringValue: 'c' })] });
  stream.write({ operations: [add(4, { stringValue: 'd' })], more: true });
  stream.write({ operations: [add(5, { stringValue: 'e' })] });
  while (answers.length < 2) await once(stream, 'data');
  stream.end({ operations: [add(6, { stringValue: 'f' })], more: true });
  expect((await once(stream, 'error'))[0].details).toMatch(/ended inside a transaction/);
  const refusal = { code: status.INVALID_ARGUMENT, message: expect.stringMatching(/index 1: NaN/) };
  expect(answers).toMatchObject([{ refusal }, { tx: '1' }]);
  expect(await call('Stats', {})).toMatchObject({ facts: '2' });
});

const packed = (fields) => ({
  packed: {
    kinds: [1],
    entities: [0],
    attributes: [1],
    values: [0],
    dictionary: { types: [3], strings: [':v'] },
    ...fields,
  },
});

test.each([
  [{ operations: [{}] }, /none of its fields/],
  [{ operations: [add(1, {})] }, /index 0: a value is missing/],
  [{ operations: [{ add: { attribute: ':v' } }] }, /a value is missing/],
  [{ operations: [add(1, { keywordValue: 'a b' })] }, /not a keyword/],
  [{ operations: [add(1, { uuidValue: 'x' })] }, /not a UUID/],
  [{ operations: [add(1, { instantValue: '9000000000000000000' })] }, /invalid Date/],
  [{ operations: [add(1, { listValue: {} })] }, /an array is not a value/],
  [packed({ values: [] }), /differ in length/],
  [packed({ values: [7] }), /refers to no entry/],
  [packed({ values: [-1] }), /refers to no entry/],
  [packed({ kinds: [0] }), /unknown operation 0/],
  [packed({ attributes: [2] }), /not an attribute/],
  [packed({ dictionary: { types: [3] } }), /shorter than its types/],
  [packed({ dictionary: { types: [0] } }), /unknown type/],
  [packed({ dictionary: { types: [10], items: [2 ** 30] } }), /shorter than its types/],
  [packed({ dictionary: { types: [11], items: [2, 0, 0] } }), /not pairs/],
])('malformed transaction %# is INVALID_ARGUMENT and changes nothing', async (request, details) => {
  const { call } = await stubs();
  await expect(call('Transact', request)).rejects.toMatchObject({
    code: status.INVALID_ARGUMENT,
    details: expect.stringMatching(details),
  });
  expect(await call('Transact', packed({}))).toEqual({ tx: '1' });
});

test.each(['x', ' ', '%', 'é', '東', '😀', '\ud83d'])(
  "a status full of %j fits nginx's 4 KiB of headers, with all its metadata",
  (character) => {
    const extras = { reason: 'READER_STALLED', line: 1, column: 65_536, cursor: 'c'.repeat(100) };
    const text = `a${character.repeat(10_000)}`;
    const { details, metadata } = toStatus(new FactflowError('INVALID_ARGUMENT', text, extras));
    const headers = Object.entries({
      ':status': '200',
      'content-type': 'application/grpc+proto',
      date: new Date().toUTCString(),
      'grpc-status': '3',
      'grpc-message': encodeURI(details),
      ...metadata.getMap(),
    });
    expect(headers).toHaveLength(9);
    expect(headers.reduce((sum, [name, value]) => sum + 32 + name.length + value.length, 0)).toBeLessThan(
      4096,
    );
    expect(details).toMatch(/^a.{250,}\.\.\.$/u);
    expect(text.toWellFormed().startsWith(details.slice(0, -3))).toBe(true);
  },
);

test('an error that quotes a long text in Japanese keeps its start and its place', async () => {
  const { call } = await stubs();
  const text = `[:find ?x :where [?x :name] (${'東京都'.repeat(300)} ?x)]`;
  const { code, details, metadata } = await call('Explain', { text }).catch((error) => error);
  expect([code, metadata.get('factflow-column')]).toEqual([
    status.INVALID_ARGUMENT,
    [String(text.indexOf('東') + 1)],
  ]);
  expect(details).toMatch(/unknown rule [東京都]{300,}\.\.\.$/);
  expect(encodeURI(details).length).toBeLessThan(3584);
});

test('bytes that are no message fail that call alone', async () => {
  const { call } = await stubs();
  const same = (bytes) => bytes;
  const path = '/factflow.v1.FactflowService/Transact';
  await expect(call('makeUnaryRequest', path, same, same, Buffer.from([10, 200, 1]))).rejects.toThrow(
    /deserializing/,
  );
  expect(await call('Transact', {})).toEqual({ tx: '1' });
});

test('metadata chooses the database, whose name cannot be a path', async () => {
  const { call } = await stubs();
  const naming = (database) => Metadata.fromHttp2Headers({ 'factflow-database': database });
  await call('Transact', { operations: [add(1, { boolValue: true })] }, naming('acme'));
  expect(await call('Stats', {}, naming('acme'))).toMatchObject({ facts: '1' });
  expect(await call('Stats', {})).toMatchObject({ facts: '0' });
  await expect(call('Stats', {}, naming('../acme'))).rejects.toThrow(/is not a database name/);
});

test('the server answers health checks', async () => {
  const { call } = await stubs(grpc.health.v1.Health);
  for (const service of ['', 'factflow.v1.FactflowService'])
    expect(await call('Check', { service })).toEqual({ status: 'SERVING' });
});

test('a strict tool can call the server by reflection alone', async () => {
  const { address } = await server();
  const buf = createRequire(import.meta.url).resolve('@bufbuild/buf/bin/buf');
  const curl = async (method, request) => {
    const flags = ['--protocol', 'grpc', '--http2-prior-knowledge', '--data', JSON.stringify(request)];
    const { stdout } = await promisify(execFile)(buf, ['curl', ...flags, `http://${address}/${method}`]);
    return JSON.parse(stdout);
  };
  const entity = { entity: { integer_value: 1 }, attributes: { ':v': { stringValue: 'a' } } };
  expect(await curl('factflow.v1.FactflowService/Transact', { operations: [{ entity }] })).toEqual({
    tx: '1',
  });
  const result = (asOf) => curl('factflow.v1.FactflowService/Query', { text: VALUES, asOf });
  expect(await result()).toMatchObject({ rows: [{ values: [{ stringValue: 'a' }] }] });
  expect(await result(0)).toEqual({ columns: ['?v'] });
  expect(await curl('grpc.health.v1.Health/Check', {})).toEqual({ status: 'SERVING' });
});
