import { Parser } from 'xml2js';
import { type ErrorCode, messageOf, SealwaxError } from '../errors.ts';
import { printable } from '../text.ts';

export interface Element {
  namespace: string;
  /** Without its prefix, as are the attributes' names. */
  name: string;
  attributes: Map<string, string>;
  text: string;
  children: Element[];
}

interface Parsed {
  $ns: { uri: string; local: string };
  $?: Record<string, { prefix: string; local: string; value: string }>;
  $$?: Parsed[];
  _?: string;
}

export const XML_LIMITS = { depth: 64, elements: 50_000, attributes: 100_000 };

const OPTIONS = {
  xmlns: true,
  explicitRoot: false,
  explicitChildren: true,
  preserveChildrenOrder: true,
  explicitCharkey: true,
};

/** Well-formed XML with no DTD, so no entity can be declared. White space may precede the declaration. */
export function readXml(text: string, code: ErrorCode): Element {
  checkShape(text, code);
  let root: Parsed | null | undefined;
  let failure: unknown;
  try {
    new Parser(OPTIONS).parseString(text.trim(), (error, result) => {
      failure ??= error;
      root ??= result;
    });
  } catch (error) {
    failure ??= error;
  }
  if (root?.$ns && !failure) return toElement(root);
  const [cause = '', line] = messageOf(failure ?? 'it has no root element').split('\n');
  const where = line ? ` on line ${Number(line.replace(/\D/g, '')) + 1}` : '';
  throw new SealwaxError(code, `the XML is not well-formed${where}: ${printable(cause.slice(0, 100))}`);
}

const SKIPPED = [
  ['<!--', '-->'],
  ['<![CDATA[', ']]>'],
  ['<?', '?>'],
] as const;

// One quick pass, so that the parser is never given a DTD or a document of unbounded shape.
function checkShape(text: string, code: ErrorCode): void {
  const tag = /<(?:[^<>"']|"[^"<]*"|'[^'<]*'){1,2000}>/y;
  const count = { depth: 0, elements: 0, attributes: 0 };
  for (let at = text.indexOf('<'); at !== -1; at = text.indexOf('<', at + 1)) {
    const skipped = SKIPPED.find(([opening]) => text.startsWith(opening, at));
    if (skipped) {
      at = text.indexOf(skipped[1], at);
      if (at === -1) return;
      continue;
    }
    if (text[at + 1] === '!') throw new SealwaxError(code, 'the XML has a DTD, which is not allowed');
    tag.lastIndex = at;
    const [found] = tag.exec(text) ?? [];
    if (!found) throw new SealwaxError(code, 'the XML is not well-formed: a tag is unfinished or too long');
    if (found[1] === '/') count.depth--;
    else {
      if (count.elements++ > 0 && count.depth === 0)
        throw new SealwaxError(code, 'the XML has more than one root element');
      count.attributes += found.split('=').length - 1;
      if (!found.endsWith('/>')) count.depth++;
    }
    for (const measure of ['depth', 'elements', 'attributes'] as const) {
      if (count[measure] > XML_LIMITS[measure])
        throw new SealwaxError(
          'limit_exceeded',
          `the XML is over its limit of ${XML_LIMITS[measure]} for ${measure}`,
        );
    }
  }
}

function toElement({ $ns, $ = {}, $$ = [], _ = '' }: Parsed): Element {
  const own = Object.values($).filter(({ prefix }) => prefix !== 'xmlns');
  return {
    namespace: $ns.uri,
    name: $ns.local,
    attributes: new Map(own.map(({ local, value }) => [local, value])),
    text: _,
    children: $$.map(toElement),
  };
}

export function childrenNamed(element: Element | undefined, name: string): Element[] {
  return (
    element?.children.filter((child) => child.name === name && child.namespace === element.namespace) ?? []
  );
}
