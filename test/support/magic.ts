import { createSigner, generateKey } from '../../core/keys/index.ts';

export const atomEntry = (author) =>
  `<entry xmlns="http://www.w3.org/2005/Atom"><author><uri>${author}</uri></author><title>Grüße?</title></entry>`;

export const ATOM = { dataType: 'application/atom+xml' };

export async function newRsaSigner() {
  return createSigner(await generateKey('rsa-2048'));
}
