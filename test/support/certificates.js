import { generateKeyPairSync } from 'node:crypto';
import { isIP } from 'node:net';
import forge from 'node-forge';

/** For a host's name or address. Without an issuer, it is an authority's. */
export function certificate(name, issuer) {
  const pem = { type: 'pkcs1', format: 'pem' };
  const pair = generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: pem,
    privateKeyEncoding: pem,
  });
  const cert = forge.pki.createCertificate();
  cert.publicKey = forge.pki.publicKeyFromPem(pair.publicKey);
  cert.serialNumber = '01';
  Object.assign(cert.validity, {
    notBefore: new Date(Date.now() - 60_000),
    notAfter: new Date(Date.now() + 3_600_000),
  });
  cert.setSubject([{ name: 'commonName', value: name }]);
  cert.setIssuer([{ name: 'commonName', value: issuer?.name ?? name }]);
  cert.setExtensions([
    { name: 'basicConstraints', cA: !issuer },
    {
      name: 'subjectAltName',
      altNames: [isIP(name) ? { type: 7, ip: name } : { type: 2, value: name }],
    },
  ]);
  cert.sign(forge.pki.privateKeyFromPem(issuer?.key ?? pair.privateKey), forge.md.sha256.create());
  return { name, key: pair.privateKey, cert: forge.pki.certificateToPem(cert) };
}
