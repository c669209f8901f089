import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, scratchDir } from './process.ts';

/** A throwaway CA, and a certificate from it for localhost and 127.0.0.1 that serves clients too. */
export async function newCertificates() {
  const cwd = scratchDir();
  const request = (name, ...more) =>
    mustRun(
      'openssl',
      [
        ...`req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30 -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`.split(
          ' ',
        ),
        ...more,
      ],
      { cwd },
    );
  await request('ca');
  await request(
    'leaf',
    '-CA',
    'ca.pem',
    '-CAkey',
    'ca.key',
    '-addext',
    'subjectAltName=DNS:localhost,IP:127.0.0.1',
    '-addext',
    'basicConstraints=CA:FALSE',
  );
  const files = { ca: join(cwd, 'ca.pem'), cert: join(cwd, 'leaf.pem'), key: join(cwd, 'leaf.key') };
  const [ca, cert, key] = Object.values(files).map((file) => readFileSync(file, 'utf8'));
  return { files, ca, cert, key, flags: ['--tls-cert', files.cert, '--tls-key', files.key] };
}
