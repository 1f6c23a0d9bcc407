import type { z } from 'zod';
import { deriveId, type JobRecord, type Services } from '../pipeline/index.js';
import { ApiError } from './problems.js';

export interface ApiRequest {
  services: Services;
  /** What stood for `{id}` in the path. */
  id: string;
  query: Record<string, string>;
  body: unknown;
  /** With names in lower case. */
  headers: Record<string, string | undefined>;
}

/** Both what answers a request and what the OpenAPI document says of it. */
export interface Route {
  method: 'GET' | 'POST';
  path: string;
  operationId: string;
  summary: string;
  query?: z.ZodObject;
  body?: z.ZodType;
  status: 200 | 202;
  response?: z.ZodType;
  handle(request: ApiRequest): Promise<unknown>;
}

export async function requireJob({ services, id }: ApiRequest): Promise<JobRecord> {
  const job = /^[0-9a-f]{24}$/.test(id) ? await services.jobs.get(id) : undefined;
  if (!job) throw new ApiError('not_found', 'There is no job with this id. Its record may have expired.');
  return job;
}

/** The job that an earlier request with the same `Idempotency-Key` made, or else a new job. */
export async function findOrCreateJob(
  { services, headers }: ApiRequest,
  create: (id: string) => Promise<JobRecord>,
): Promise<JobRecord> {
  const key = headers['idempotency-key'];
  if (key === '' || (key?.length ?? 0) > 255) {
    throw new ApiError('invalid_request', 'An Idempotency-Key must have from 1 to 255 characters.');
  }
  const id = deriveId('request', key ?? crypto.randomUUID());
  return (key && (await services.jobs.get(id))) || create(id);
}

export function idempotencyConflict(): ApiError {
  return new ApiError('idempotency_conflict', 'This Idempotency-Key was used for another request. Use a new one.');
}

export function encodeCursor(position: string): string {
  return Buffer.from(position).toString('base64url');
}

export function decodeCursor(cursor: string, shape: RegExp): string {
  const position = Buffer.from(cursor, 'base64url').toString();
  if (!shape.test(position)) throw badCursor();
  return position;
}

export function badCursor(): ApiError {
  return new ApiError('invalid_request', 'The cursor is not one that this route gave. Start again without it.');
}
