import { z } from 'zod';
import { VERSION } from '../../core/version.ts';
import type { Route } from './route.ts';

const PROBLEM = z.looseObject({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string(),
});

function jsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  return rest;
}

/** OpenAPI 3.1, from the very schemas that validate requests. */
export function describeApi(routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [route.method]: describeRoute(route) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Sealwax', version: VERSION },
    paths,
    components: {
      schemas: { Problem: jsonSchema(PROBLEM) },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  };
}

function describeRoute(route: Route): object {
  const { properties = {}, required = [] } = route.query ? jsonSchema(route.query) : {};
  const parameters = [
    ...[...route.path.matchAll(/:(\w+)/g)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: 'query',
      required: required.includes(name),
      schema,
    })),
  ];
  const responses = {
    [route.status ?? 200]: { description: 'Done' },
    default: {
      description: 'A problem document',
      content: { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } },
    },
  };
  if (route.audience !== 'api') return { summary: route.summary, parameters, responses };
  const content = route.json
    ? { 'application/json': { schema: jsonSchema(route.json) } }
    : route.raw && { '*/*': {} };
  return {
    summary: route.summary,
    description: `Needs the action ${route.needs.join(' or ')}.`,
    security: [{ token: [] }],
    parameters,
    requestBody: content ? { description: route.raw, content } : undefined,
    responses,
  };
}
