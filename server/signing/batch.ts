import { isUtf8 } from 'node:buffer';
import { buffer } from 'node:stream/consumers';
import { z } from 'zod';
import type { BatchResult } from '../../core/api/signing.ts';
import { bodyInMemory } from '../http/body.ts';
import { isWhole } from '../http/reply.ts';
import type { Call } from '../http/route.ts';
import { nameFailure, problemOf, recordRefusal } from '../refusals.ts';
import { bytes, line, validate } from '../schemas.ts';
import type { Signed } from './format.ts';
import { FORMATS, KINDS } from './formats.ts';
import { sign } from './path.ts';

export const batchItem = z.strictObject({
  key: line(128),
  kind: z.enum(KINDS),
  data: z
    .union([z.string(), z.looseObject({})], 'expected base64')
    .describe('base64; for the http kind, the request itself will do'),
  options: z.looseObject({}).optional(),
  approval: line(64).optional(),
});

/** Never throws: an item fails on its own, and its refusal is recorded on its own. */
export async function signItem(call: Call, value: unknown): Promise<BatchResult> {
  let item: z.output<typeof batchItem> | undefined;
  try {
    item = validate(batchItem, value, 'item');
    const { key, kind, data, approval } = item;
    const format = FORMATS[kind];
    const given = validate(format.options, item.options ?? {}, 'options');
    const body =
      kind === 'http' && typeof data === 'object'
        ? Buffer.from(JSON.stringify(data))
        : validate(bytes, data, 'data');
    const options = format.withContentType?.(given, undefined) ?? given;
    const offer = { ids: approval ? [approval] : [] };
    return await resultOf(
      (await sign(call, call.caller, { key, kind, options, body: bodyInMemory(body), offer })).signed,
    );
  } catch (error) {
    const named = nameFailure(call, error, call.requestId);
    if (named.status < 500)
      await recordRefusal(call, call.caller.token, `sign.${item?.kind ?? 'batch'}`, item?.key, named);
    return { error: problemOf(named) };
  }
}

async function resultOf(signed: Signed): Promise<BatchResult> {
  if ('json' in signed) return { result: signed.json } as BatchResult;
  const content = isWhole(signed.content) ? signed.content : await buffer(signed.content);
  if (typeof content === 'string') return { result: content };
  return signed.binary || !isUtf8(content)
    ? { result: content.toString('base64'), encoding: 'base64' }
    : { result: content.toString() };
}
