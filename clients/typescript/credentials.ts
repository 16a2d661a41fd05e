import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { type ChannelCredentials, type ChannelOptions, credentials } from '@grpc/grpc-js';
import type { Destination } from './options.js';

/**
 * The name that a handshake announces (SNI) in place of an IP address. TLS allows no address there, and Node 26 refuses
 * one, but grpc-js always announces something. No host has a name under `.invalid`.
 */
const NO_NAME = 'ip-address.invalid';

/** A channel's credentials, and the options that go with them. */
export function credentialsFor(
  address: string,
  tls: Destination['tls'],
): [ChannelCredentials, ChannelOptions] {
  if (!tls) return [credentials.createInsecure(), {}];
  const { ca, key, cert, serverName } = tls;
  const identity = serverName || hostOf(address);
  if (!isIP(identity))
    return [
      credentials.createSsl(ca, key, cert),
      serverName ? { 'grpc.ssl_target_name_override': serverName } : {},
    ];
  return [
    credentials.createSsl(ca, key, cert, {
      checkServerIdentity: (_, certificate) => checkServerIdentity(identity, certificate),
    }),
    { 'grpc.ssl_target_name_override': NO_NAME },
  ];
}

/** The host of an address, without gRPC's scheme, the port, or the brackets of IPv6. */
function hostOf(address: string): string {
  return address.replace(/^(dns:|ipv[46]:)(.*\/)?|:\d+$|[[\]]/g, '');
}
