import { ListObjectsV2Command } from '@aws-sdk/client-s3';
import type { Runtime } from '../runtime/runtime.js';
import { unquote } from './address.js';

export interface ListedObject {
  key: string;
  size: number;
  etag: string;
  /** Milliseconds since 1970. */
  modified: number;
}

export interface Page {
  objects: ListedObject[];
  /** The token for the next page, if there is one. */
  next: string | undefined;
}

interface ListOptions {
  token?: string | undefined;
  /** The key to start after. */
  after?: string | undefined;
  limit?: number;
  signal?: AbortSignal | undefined;
}

/** A page can take S3 seconds, such as where it must pass over many delete markers. */
export const LISTING_MS = 10_000;

export async function listPage(
  { s3 }: Runtime,
  bucket: string,
  prefix: string,
  { token, after, limit, signal }: ListOptions,
): Promise<Page> {
  // The keys are asked for URL-encoded, because XML cannot hold every key that S3 can.
  const input = { Bucket: bucket, Prefix: prefix, MaxKeys: limit, ContinuationToken: token, StartAfter: after };
  const command = new ListObjectsV2Command({ ...input, EncodingType: 'url' });
  const page = await s3.send(command, { abortSignal: signal, extraMs: LISTING_MS });
  const objects = (page.Contents ?? []).map(({ Key = '', Size = 0, ETag, LastModified }) => ({
    key: page.EncodingType ? decodeKey(Key) : Key,
    size: Size,
    etag: unquote(ETag),
    modified: LastModified?.getTime() ?? 0,
  }));
  return { objects, next: page.NextContinuationToken };
}

/** Every object under a prefix, a page at a time. For a listing that never has to pause. */
export async function* listPages(runtime: Runtime, bucket: string, prefix: string): AsyncGenerator<ListedObject[]> {
  let token: string | undefined;
  do {
    const page = await listPage(runtime, bucket, prefix, { token });
    yield page.objects;
    token = page.next;
  } while (token);
}

/** A HEAD gives an object's time in whole seconds, and a listing may give milliseconds. */
export const inWholeSeconds = (time: number): number => time - (time % 1000);

/** Whether S3's time of an object shows that it was there at `time`. S3 gives whole seconds, and may round up. */
export function wasThereAt(modified: number, time: number): boolean {
  const isCoarse = modified % 1000 === 0 || time % 1000 === 0;
  return isCoarse ? Math.floor(modified / 1000) <= Math.floor(time / 1000) + 1 : modified <= time;
}

export const decodeKey = (key: string): string => decodeURIComponent(key.replaceAll('+', ' '));
