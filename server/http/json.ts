import { SealwaxError } from '../../core/errors.ts';
import { jsonText, parseJsonText } from '../../core/json.ts';

/** An empty body reads as `{}`. */
export function parseJson(bytes: Buffer, maxNesting: number): unknown {
  const text = jsonText(bytes, 'the body').trim() || '{}';
  if (nestsDeeperThan(text, maxNesting)) {
    throw new SealwaxError('too_large', `the JSON nests more than ${maxNesting} levels deep (--max-nesting)`);
  }
  return parseJsonText(text, 'the body');
}

function nestsDeeperThan(text: string, limit: number): boolean {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') at = endOfString(text, at);
    else if (character === '}' || character === ']') depth--;
    else if ((character === '{' || character === '[') && ++depth > limit) return true;
  }
  return false;
}

function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}
