import { messageOf, SealwaxError } from './errors.ts';
import { decodeText, isUnicode } from './text.ts';

/** The text of a JSON file or body, which `what` names. Allows a byte-order mark and UTF-16. */
export function jsonText(bytes: Uint8Array, what: string): string {
  if (!isUnicode(bytes)) throw new SealwaxError('invalid_request', `${what} is not UTF-8 or UTF-16`);
  return decodeText(bytes);
}

export function parseJsonText(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // Only the position: the parser's own message quotes the text, which may be a private key.
    const position = / at position \d+/.exec(messageOf(error))?.[0] ?? '';
    throw new SealwaxError('invalid_request', `${what} is not valid JSON${position}`);
  }
}
