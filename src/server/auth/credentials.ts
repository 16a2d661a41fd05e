import { createSecureContext } from 'node:tls';
import { X509Certificate } from 'node:crypto';
import { ServerCredentials } from '@grpc/grpc-js';
import { invalid, messageOf } from '../../protocol/index.js';
import { readText } from './text-file.js';

/** The paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** If this is set, a client must present a certificate that this authority has signed. */
  readonly clientCa?: string;
}

export async function credentialsFor(files: TlsFiles | undefined): Promise<ServerCredentials> {
  if (!files) return ServerCredentials.createInsecure();
  const read = async (path: string): Promise<Buffer> => Buffer.from(await readText(path));
  const [cert, key] = [await read(files.cert), await read(files.key)];
  const ca = files.clientCa === undefined ? null : await read(files.clientCa);
  try {
    createSecureContext({ cert, key });
    for (const pem of ca ? [cert, ca] : [cert]) new X509Certificate(pem);
  } catch (error) {
    throw invalid(`the TLS files are not certificates and the first one's key, in PEM: ${messageOf(error)}`);
  }
  return ServerCredentials.createSsl(ca, [{ cert_chain: cert, private_key: key }], ca !== null);
}
