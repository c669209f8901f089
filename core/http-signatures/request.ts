import { SealwaxError } from '../errors.ts';
import { quote } from '../text.ts';

export interface HttpRequest {
  method: string;
  url: string;
  headers?: Record<string, string>;
  body?: Uint8Array;
  /** Where the verifier finds the public key. */
  keyId: string;
  spec: 'cavage' | 'rfc9421';
}

/** A request in which nothing can add a line to what is signed. */
export interface CheckedRequest {
  method: string;
  url: URL;
  /** By lower-case name, trimmed. */
  headers: Map<string, string>;
  body: Uint8Array | undefined;
  keyId: string;
}

// RFC 9110, section 5.6.2.
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

export function invalid(field: string, fault: string): SealwaxError {
  return new SealwaxError('invalid_request', `${field}: ${fault}`);
}

export function checkRequest({
  method,
  url: text,
  headers: given = {},
  body,
  keyId,
}: HttpRequest): CheckedRequest {
  if (!TOKEN.test(method)) throw invalid('method', 'is not an HTTP method');
  // The URL parser would drop line breaks silently.
  const url = /\p{Cc}/u.test(text) ? null : URL.parse(text);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password)
    throw invalid('url', 'expected an http or https URL, with no credentials or line breaks');
  url.hash = '';
  if (!/^[ -~]{1,2048}$/.test(keyId) || /["\\]/.test(keyId))
    throw invalid('keyId', 'expected printable ASCII, with no quotes, backslashes or line breaks');

  const headers = new Map<string, string>();
  for (const [name, value] of Object.entries(given)) {
    if (!TOKEN.test(name)) throw invalid('headers', `${quote(name)} is not a header name`);
    if (/[^\t -~]/.test(value))
      throw invalid(`headers.${name}`, 'holds a line break, or something else that is not printable ASCII');
    if (headers.has(name.toLowerCase())) throw invalid(`headers.${name}`, 'is given twice');
    headers.set(name.toLowerCase(), value.trim());
  }
  const host = headers.get('host');
  if (host !== undefined && URL.parse(`${url.protocol}//${host}`)?.host !== url.host)
    throw invalid('headers.host', "is not the URL's host");
  return { method: method.toUpperCase(), url, headers, body, keyId };
}

/** The body's digest, as a header to add. One that the caller gave is kept, unless the body contradicts it. */
export function digestHeader(
  { method, headers, body }: CheckedRequest,
  name: string,
  write: (body: Uint8Array) => string,
): Record<string, string> {
  const given = headers.get(name);
  if (given === undefined)
    return body || ['POST', 'PUT', 'PATCH'].includes(method)
      ? { [name]: write(body ?? new Uint8Array()) }
      : {};
  if (body && !given.replace(/sha-256/gi, 'sha-256').includes(write(body).replace('SHA-256', 'sha-256'))) {
    throw invalid(`headers.${name}`, 'is not the SHA-256 of the body');
  }
  return {};
}

/** Those of `names` that the request has, or is about to get, each with its value. */
export function covered(
  { headers }: CheckedRequest,
  added: Record<string, string>,
  names: string[],
): [name: string, value: string][] {
  return names.flatMap((name) => {
    const value = headers.get(name) ?? added[name];
    return value === undefined ? [] : [[name, value] satisfies [string, string]];
  });
}
