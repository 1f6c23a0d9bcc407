import { randomUUID } from 'node:crypto';
import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import type { S3Client } from '@aws-sdk/client-s3';
import { type PipelineAddress, UPLOAD_METADATA } from '../contract/index.js';
import { callAws, UncrateError } from './errors.js';
import { uriOf } from './objects.js';
import { transfer } from './transfer.js';

/** A file's path, bytes, or a Node or web stream. */
export type DropSource = string | Uint8Array | AsyncIterable<Uint8Array>;

export interface UploadProgress {
  bytesDone: number;
  /** Null for a stream of unknown size. */
  bytesTotal: number | null;
}

export interface DropOptions {
  /** The watched prefix is put in front, unless the key starts with it. @default the file's name */
  key?: string;
  /** A stream's length. It gives progress a total, and a stream of over 78 GiB needs it. */
  size?: number;
  /** The charset of the entries' names, such as `shift_jis`. */
  encoding?: string;
  /** The name of a password in the pipeline's secret, never the password itself. */
  passwordName?: string;
  onProgress?: (progress: UploadProgress) => void;
  signal?: AbortSignal;
}

/** One upload of an archive. It is plain data, so another process can wait for its job. */
export interface Upload {
  bucket: string;
  key: string;
  size: number;
  etag: string;
  /** Comes back as `job.source.upload`. */
  token: string;
  startedAt: string;
  /** Known at once where the client starts the job itself. A later volume has none then. */
  jobId?: string;
}

const MAX_KEY_BYTES = 1024;

interface Content {
  chunks: AsyncIterable<Uint8Array> | Uint8Array[];
  size: number | undefined;
  close?: () => Promise<void>;
}

function keyFor(source: DropSource, given: string | undefined, prefix: string): string {
  const name = given ?? (typeof source === 'string' ? basename(source) : '');
  if (!name) throw new UncrateError('invalid_request', 'The upload needs a key, such as "photos.zip".');
  const key = given?.startsWith(prefix) ? given : prefix + name;
  if (key.endsWith('/') || /\p{Surrogate}/u.test(key) || Buffer.byteLength(key) > MAX_KEY_BYTES) {
    const rule = 'It must be Unicode text of at most 1,024 bytes that does not end with a slash.';
    throw new UncrateError('invalid_request', `${JSON.stringify(key)} cannot be an archive's key. ${rule}`);
  }
  return key;
}

function metadataFor(token: string, options: DropOptions): Record<string, string> {
  const { encoding, passwordName } = options;
  if ([encoding, passwordName].some((value) => value && !/^[ -~]{1,256}$/.test(value))) {
    const message = "An encoding and a password's name travel as S3 metadata: use up to 256 ASCII characters.";
    throw new UncrateError('invalid_request', message);
  }
  return {
    [UPLOAD_METADATA.upload]: token,
    ...(encoding && { [UPLOAD_METADATA.encoding]: encoding }),
    ...(passwordName && { [UPLOAD_METADATA.password]: passwordName }),
  };
}

async function openFile(path: string): Promise<Content> {
  const file = await open(path).catch((cause: NodeJS.ErrnoException) => {
    if (cause.code === 'ENOENT') throw new UncrateError('not_found', `There is no file "${path}".`, { cause });
    throw new UncrateError('access_denied', `Could not open "${path}" (${cause.code}).`, { cause });
  });
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new UncrateError('invalid_request', `"${path}" is a folder. Name an archive.`);
  }
  const chunks = file.createReadStream({ highWaterMark: 2 ** 20 });
  return { chunks, size: stats.isFile() ? stats.size : undefined, close: () => file.close() };
}

async function openContent(source: DropSource, size: number | undefined): Promise<Content> {
  if (typeof source === 'string') return openFile(source);
  if (source instanceof Uint8Array) return { chunks: [source], size: source.length };
  // Nothing reads a stream until the upload starts, and an early error must wait for that and not end the process.
  if (source instanceof Readable) source.on('error', () => undefined);
  return { chunks: source, size };
}

/** Fails before its last byte is sent when the content is not as long as was said, so that no object appears. */
async function* checkLength({ chunks, size }: Content): AsyncGenerator<Uint8Array> {
  let length = 0;
  try {
    for await (const chunk of chunks) {
      length += chunk.length;
      if (size !== undefined && length > size) break;
      yield chunk;
    }
  } catch (cause) {
    const message = `The archive's stream failed, so nothing was uploaded: ${(cause as Error).message}`;
    throw new UncrateError('truncated', message, { cause });
  }
  if (size !== undefined && length !== size) {
    const actual = length > size ? 'more' : length;
    throw new UncrateError('source_changed', `Expected ${size} bytes but read ${actual}, so nothing was uploaded.`);
  }
}

/** Throws as soon as the signal aborts, even while the source is silent. */
async function* untilAborted(chunks: AsyncGenerator<Uint8Array>, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  let interrupt = (_reason: unknown): void => undefined;
  const abort = (): void => interrupt(signal?.reason);
  signal?.addEventListener('abort', abort);
  try {
    for (;;) {
      signal?.throwIfAborted();
      const { done, value } = await new Promise<IteratorResult<Uint8Array>>((resolve, reject) => {
        interrupt = reject;
        chunks.next().then(resolve, reject);
      });
      if (done) return;
      yield value;
    }
  } finally {
    signal?.removeEventListener('abort', abort);
    chunks.return(undefined).catch(() => undefined);
  }
}

export async function upload(
  s3: S3Client,
  address: PipelineAddress,
  source: DropSource,
  options: DropOptions,
): Promise<Upload> {
  const { signal, onProgress } = options;
  signal?.throwIfAborted();
  const location = { bucket: address.inboxBucket, key: keyFor(source, options.key, address.inboxPrefix) };
  const token = randomUUID();
  const metadata = metadataFor(token, options);
  const startedAt = new Date().toISOString();
  const content = await openContent(source, options.size);
  const object = {
    Bucket: location.bucket,
    Key: location.key,
    Metadata: metadata,
    ServerSideEncryption: address.inboxEncryption?.algorithm,
    SSEKMSKeyId: address.inboxEncryption?.keyArn,
  };
  let bytesDone = 0;
  const onSent = (bytes: number): void => {
    bytesDone += bytes;
    onProgress?.({ bytesDone, bytesTotal: content.size ?? null });
  };
  try {
    signal?.throwIfAborted();
    onProgress?.({ bytesDone, bytesTotal: content.size ?? null });
    const request = { object, chunks: untilAborted(checkLength(content), signal), size: content.size, onSent, signal };
    const etag = (await callAws(`upload ${uriOf(location)}`, () => transfer(s3, request), signal)) ?? '';
    return { ...location, size: bytesDone, etag: etag.replaceAll('"', ''), token, startedAt };
  } finally {
    await content.close?.();
  }
}
