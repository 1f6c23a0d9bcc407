// A mark is user metadata that Uncrate puts on an object that it writes, so that it can recognise the object later.
import { hash } from 'node:crypto';
import type { HeadObjectCommandOutput } from '@aws-sdk/client-s3';
import type { ObjectTarget } from '../s3/put.js';

export const MARKS = {
  /** Which entry of which job the object holds, for an invocation that repeats the work of one that died. */
  entry: 'uncrate-entry',
  /** On a key that the pipeline watches: that key. A copy of the object elsewhere is then an upload like any other. */
  key: 'uncrate-key',
  /** With `prune`: the key of the archive that it came from. */
  source: 'uncrate-source',
  /** With `prune`: ties the object to its job, key, headers and size, so that a copy or an edit is not taken for it. */
  seal: 'uncrate-seal',
  /** With `skipUnchanged`: its tags and its storage class, since a HEAD does not show the tags. */
  rules: 'uncrate-rules',
  /** On a packed archive: its job, which must know its own archive after a crash. */
  job: 'uncrate-job',
} as const;

/** The most that the four marks which are digests add to an object's metadata, each. */
export const DIGEST_MARK_BYTES = 30;

export const digestOf = (text: string): string => hash('sha256', text).slice(0, 16);

/** `job` is the upload's job, and `headers` their fingerprint. A stream's size is not known when its upload begins. */
export const sealOf = (job: string, key: string, headers: number, size: number | undefined): string =>
  digestOf(`${job} ${headers} ${size ?? ''} ${key}`);

const NOT_IN_FINGERPRINT: string[] = [MARKS.entry, MARKS.seal, 'modified'];

type Headers = Omit<ObjectTarget, 'bucket' | 'key'>;

/** A number that stands for an object's headers. Which job wrote it, and the entry's time, make no difference. */
export function fingerprintOf(headers: Headers): number {
  const { contentType, cacheControl, contentEncoding, contentDisposition, metadata = {} } = headers;
  // Some stores drop a value that is empty.
  const names = Object.keys(metadata).filter((name) => metadata[name] && !NOT_IN_FINGERPRINT.includes(name));
  const pairs = names.sort().map((name) => [name, metadata[name]]);
  const text = JSON.stringify([contentType, cacheControl, contentEncoding, contentDisposition, pairs]);
  return Number.parseInt(digestOf(text).slice(0, 12), 16);
}

export function headersIn(head: HeadObjectCommandOutput): Headers {
  return {
    contentType: head.ContentType,
    cacheControl: head.CacheControl,
    contentEncoding: head.ContentEncoding,
    contentDisposition: head.ContentDisposition,
    metadata: head.Metadata,
  };
}
