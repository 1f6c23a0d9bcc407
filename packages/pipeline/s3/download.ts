import type { Readable } from 'node:stream';
import { GetObjectCommand, type GetObjectCommandOutput } from '@aws-sdk/client-s3';
import { httpStatus, PassingFault } from '../runtime/errors.js';
import type { Attempt } from '../runtime/requests.js';
import type { Runtime } from '../runtime/runtime.js';
import { type ObjectAddress, s3Url, unquote } from './address.js';
import { LEAST_LEAN_BYTES, leanPath } from './lean-path.js';

export interface DownloadRequest extends ObjectAddress {
  etag?: string | undefined;
  versionId?: string | undefined;
  /** The end is exclusive, and within the object. Without a range, the whole object. */
  range?: [start: number, end: number] | undefined;
  signal?: AbortSignal | undefined;
}

export interface Download {
  bytes: Buffer;
  /** The first answer's headers. Of a large range of a known version, only the ETag. */
  head: Omit<GetObjectCommandOutput, 'Body'>;
}

/** The object is no longer the one that was asked for. */
export class ObjectChanged extends Error {
  override readonly name = 'ObjectChanged';
}

const GONE = [404, 412, 416];

/** One GET into memory. If its body is reset or stalls, the next attempt carries on at that offset. */
export function download(runtime: Runtime, request: DownloadRequest): Promise<Download> {
  const [start, end] = request.range ?? [0, undefined];
  let result: Download | undefined;
  let filled = 0;

  const fetchTheRest = async ({ signal, noteProgress }: Attempt): Promise<Download> => {
    const etag = request.etag ?? (result && unquote(result.head.ETag));
    const last = start + (result?.bytes.length ?? (end ?? 0) - start) - 1;
    const range = request.range || filled > 0 ? `bytes=${start + filled}-${last}` : undefined;
    const { Body, ...head } = await get(runtime, { ...request, etag, signal }, range);
    const body = Body as Readable;
    const length = head.ContentLength ?? 0;
    // Some stores ignore If-Match.
    if ((etag && head.ETag && unquote(head.ETag) !== etag) || (range && length !== last + 1 - start - filled)) {
      body.destroy();
      throw new ObjectChanged(`${s3Url(request)} has changed.`);
    }
    result ??= { bytes: Buffer.allocUnsafe(length), head };
    const abort = (): unknown => body.destroy(new Error('The download was given up.'));
    signal.addEventListener('abort', abort);
    let cause: unknown;
    try {
      signal.throwIfAborted();
      for await (const piece of body as AsyncIterable<Uint8Array>) {
        result.bytes.set(piece, filled);
        filled += piece.length;
        noteProgress();
      }
    } catch (error) {
      body.destroy();
      cause = error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
    if (filled < result.bytes.length) throw new PassingFault('A download from S3 broke off.', { cause });
    return result;
  };

  const { etag } = request;
  const length = (end ?? 0) - start;
  const lean = length >= LEAST_LEAN_BYTES ? leanPath(runtime, request.bucket) : undefined;
  const fetchLeanFirst = async (attempt: Attempt): Promise<Download> => {
    if (!lean || !etag) return fetchTheRest(attempt);
    if (!attempt.isFirst) return lean.fallBack(() => fetchTheRest(attempt));
    const client = await lean.client();
    result = { bytes: Buffer.allocUnsafe(length), head: { $metadata: {}, ETag: etag } };
    const answer = await client.getRange({ ...request, etag }, start, result.bytes, attempt);
    filled = answer.filled;
    if (filled === length) {
      lean.succeeded();
      return result;
    }
    if (answer.status === 0 || answer.status >= 500) throw new PassingFault('A download from S3 broke off.');
    return lean.fallBack(() => fetchTheRest(attempt));
  };
  return runtime.requests.retry(fetchLeanFirst, { abortSignal: request.signal });
}

export async function readObject(runtime: Runtime, request: DownloadRequest): Promise<Buffer> {
  return (await download(runtime, request)).bytes;
}

async function get(
  { s3 }: Runtime,
  request: DownloadRequest & { signal: AbortSignal },
  range: string | undefined,
): Promise<GetObjectCommandOutput> {
  const command = new GetObjectCommand({
    Bucket: request.bucket,
    Key: request.key,
    VersionId: request.versionId,
    IfMatch: request.etag ? `"${request.etag}"` : undefined,
    Range: range,
  });
  try {
    return await s3.sendOnce(command, request.signal);
  } catch (error) {
    if (!GONE.includes(httpStatus(error) ?? 0)) throw error;
    throw new ObjectChanged(`${s3Url(request)} has changed or is gone.`, { cause: error });
  }
}

/** For a download's `catch`, where an object that is gone only means that there is no answer. */
export function unlessGone(error: unknown): undefined {
  if (!(error instanceof ObjectChanged)) throw error;
}
