// NATS's decentralised logins: an operator signs accounts, and an account signs its users.
import { nkeys } from '@nats-io/transport-node';

const unlimited = (...names) => Object.fromEntries(names.map((name) => [name, -1]));
const TRAFFIC = unlimited('subs', 'data', 'payload');

function jwt(issuer, subject, claims) {
  const signed = [
    { typ: 'JWT', alg: 'ed25519-nkey' },
    { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...claims } },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
}

/** The settings of a NATS server under a new operator, and the key of an account that may use JetStream. */
export function operated() {
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const entry = (key, ...storage) => {
    const limits = { ...TRAFFIC, ...unlimited('conn', ...storage) };
    return `${key.getPublicKey()}: "${jwt(operator, key, { type: 'account', limits })}"`;
  };
  const settings = `operator: "${jwt(operator, operator, { type: 'operator' })}"
    system_account: ${system.getPublicKey()}
    resolver: MEMORY
    resolver_preload { ${entry(system)}, ${entry(account, 'disk_storage', 'streams', 'consumer')} }`;
  return { settings, account };
}

/** The text of a `.creds` file for a new user of an account. */
export function credsOf(account) {
  const user = nkeys.createUser();
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  return [
    block('NATS USER JWT', jwt(account, user, { type: 'user', ...TRAFFIC })),
    block('USER NKEY SEED', Buffer.from(user.getSeed()).toString()),
  ].join('\n');
}
