import { attributes, escapeXml, XML_DECLARATION } from '../../core/xml/escape.ts';
import { type Descriptor, type Link, MAGIC_KEY_PROPERTY, XRD_NAMESPACE } from '../descriptor.ts';

function element(name: string, values: Record<string, string | undefined>, inner = ''): string {
  return inner === ''
    ? `<${name}${attributes(values)}/>`
    : `<${name}${attributes(values)}>${inner}</${name}>`;
}

function properties(values: Record<string, string | null> = {}): string[] {
  const nil = { 'xmlns:xsi': 'http://www.w3.org/2001/XMLSchema-instance', 'xsi:nil': 'true' };
  return Object.entries(values).map(([type, value]) =>
    element('Property', { type, ...(value === null && nil) }, escapeXml(value ?? '')),
  );
}

function link({ rel, type, href, template, titles = {}, properties: own }: Link): string {
  const named = Object.entries(titles).map(([language, title]) =>
    element('Title', { 'xml:lang': language === 'und' ? undefined : language }, escapeXml(title)),
  );
  return element('Link', { rel, type, href, template }, [...named, ...properties(own)].join(''));
}

export function writeXrd({ subject, aliases, properties: own, magicKeys, links }: Descriptor): string {
  const children = [
    ...(subject === undefined ? [] : [element('Subject', {}, escapeXml(subject))]),
    ...aliases.map((alias) => element('Alias', {}, escapeXml(alias))),
    ...magicKeys.map(({ value, keyId }) =>
      element(
        'Property',
        { 'xmlns:mk': MAGIC_KEY_PROPERTY, type: MAGIC_KEY_PROPERTY, 'mk:key_id': keyId },
        value,
      ),
    ),
    ...properties(own),
    ...links.map(link),
  ];
  return `${XML_DECLARATION}<XRD xmlns="${XRD_NAMESPACE}">\n${children.map((child) => `  ${child}\n`).join('')}</XRD>\n`;
}
