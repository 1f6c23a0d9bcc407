import { DeleteObjectCommand, DeleteObjectsCommand, ListObjectVersionsCommand } from '@aws-sdk/client-s3';
import { errorName, httpStatus, isDenied, isPassing } from '../runtime/errors.js';
import { NO_DEADLINE } from '../runtime/requests.js';
import type { Runtime } from '../runtime/runtime.js';
import { unquote } from './address.js';
import { headObject } from './head.js';
import { decodeKey } from './list.js';

export interface Deletion {
  key: string;
  versionId?: string | undefined;
}

export interface ListedVersion extends Deletion {
  /** Undefined for a delete marker. */
  etag: string | undefined;
  isLatest: boolean;
  /** Milliseconds since 1970. */
  modified: number;
}

export const MAX_BATCH_KEYS = 1000;
/** A full batch takes S3 a few seconds. */
const EXTRA_MS_FOR_A_KEY = 20;

/** A batch is sent as XML, which cannot hold control characters, and whose parsers may change line ends or trim spaces. */
export function fitsInBatch(key: string): boolean {
  return !/[\p{Cc}\p{Cs}\u2028\u2029\ufffe\uffff]|^\s|\s$/u.test(key);
}

/** Some stores refuse the batch call, or the CRC-32 header that the SDK sends with it. */
const refusesBatches = (error: unknown): boolean => httpStatus(error) === 400 || httpStatus(error) === 501;

/** Gives whether the bucket is versioned, so that a delete marker now only hides the object. */
export async function deleteObject({ s3 }: Runtime, Bucket: string, { key, versionId }: Deletion): Promise<boolean> {
  const command = new DeleteObjectCommand({ Bucket, Key: key, VersionId: versionId });
  return (await s3.send(command, { changes: key })).DeleteMarker === true;
}

/** As `deleteObject`, for up to 1,000 keys that fit in a batch. */
export async function deleteObjects(runtime: Runtime, Bucket: string, deletions: Deletion[]): Promise<boolean> {
  let leftMarkers = false;
  let Objects = deletions.map(({ key, versionId }) => ({ Key: key, VersionId: versionId }));
  try {
    await runtime.requests.retry(async ({ noteProgress }) => {
      const command = new DeleteObjectsCommand({ Bucket, Delete: { Objects } });
      const { Deleted, Errors = [] } = await runtime.s3.send(command, { extraMs: Objects.length * EXTRA_MS_FOR_A_KEY });
      leftMarkers ||= Deleted?.some(({ DeleteMarker }) => DeleteMarker) ?? false;
      if (Errors.length < Objects.length) noteProgress();
      // The answer is 200 even if keys failed. Each key's code tells whether its fault will pass.
      const errors = Errors.map(({ Code, Message, Key }) => Object.assign(new Error(Message), { name: Code, Key }));
      const failedKeys = new Set(errors.map(({ Key }) => Key));
      Objects = Objects.filter(({ Key }) => failedKeys.has(Key));
      if (errors.length > 0) throw errors.find(isPassing) ?? errors[0];
    }, NO_DEADLINE);
  } catch (error) {
    if (!refusesBatches(error)) throw error;
    for (const deletion of deletions) leftMarkers = (await deleteObject(runtime, Bucket, deletion)) || leftMarkers;
  }
  return leftMarkers;
}

/** One page of the versions and delete markers of the keys after `KeyMarker`. More may follow of the key `cutKey`. */
export async function listVersions(
  { s3 }: Runtime,
  Bucket: string,
  Prefix: string,
  KeyMarker?: string,
): Promise<{ versions: ListedVersion[]; cutKey: string | undefined }> {
  const page = await s3.send(new ListObjectVersionsCommand({ Bucket, Prefix, KeyMarker, EncodingType: 'url' }));
  const decode = (key = ''): string => (page.EncodingType ? decodeKey(key) : key);
  const listed = [
    ...(page.Versions ?? []).map((version) => ({ ...version, etag: unquote(version.ETag) })),
    ...(page.DeleteMarkers ?? []).map((marker) => ({ ...marker, etag: undefined })),
  ];
  return {
    versions: listed.map(({ Key, VersionId, IsLatest = false, LastModified, etag }) => ({
      key: decode(Key),
      versionId: VersionId,
      etag,
      isLatest: IsLatest,
      modified: LastModified?.getTime() ?? 0,
    })),
    cutKey: page.IsTruncated && listed.length > 0 ? decode(page.NextKeyMarker) : undefined,
  };
}

export interface KnownObject {
  key: string;
  etag: string;
}

/** An object is `gone` even if someone else deleted it first, because a repeated request cannot tell who did. */
export type Fate = 'gone' | 'changed' | 'refused';

/** Whether S3 has refused a delete for good, as a policy or an Object Lock does, or as a store does that lacks If-Match. */
export function isRefusal(error: unknown): boolean {
  return isDenied(error) || errorName(error) === 'InvalidRequest' || [405, 501].includes(httpStatus(error) ?? 0);
}

/** Deletes up to 1,000 objects, each only if it still has its ETag. Gives their fates by key. */
export async function deleteIfMatch(
  runtime: Runtime,
  Bucket: string,
  objects: KnownObject[],
): Promise<Map<string, Fate>> {
  const batch = objects.filter(({ key }) => fitsInBatch(key));
  const fates = await deleteBatch(runtime, Bucket, batch);
  for (const object of objects)
    if (!fates.has(object.key)) fates.set(object.key, await deleteOne(runtime, Bucket, object));
  return fates;
}

/** Leaves out the keys whose fate is not clear. */
async function deleteBatch({ s3 }: Runtime, Bucket: string, objects: KnownObject[]): Promise<Map<string, Fate>> {
  const fates = new Map<string, Fate>();
  if (objects.length < 2) return fates;
  const Objects = objects.map(({ key, etag }) => ({ Key: key, ETag: `"${etag}"` }));
  try {
    const { Deleted = [], Errors = [] } = await s3.send(new DeleteObjectsCommand({ Bucket, Delete: { Objects } }), {
      extraMs: objects.length * EXTRA_MS_FOR_A_KEY,
      changes: objects[0]?.key,
    });
    for (const { Key = '' } of Deleted) fates.set(Key, 'gone');
    for (const { Key = '', Code } of Errors) if (Code === 'AccessDenied') fates.set(Key, 'refused');
  } catch (error) {
    if (isDenied(error)) for (const { key } of objects) fates.set(key, 'refused');
    else if (!refusesBatches(error)) throw error;
  }
  return fates;
}

async function deleteOne(runtime: Runtime, Bucket: string, { key, etag }: KnownObject): Promise<Fate> {
  try {
    await runtime.s3.send(new DeleteObjectCommand({ Bucket, Key: key, IfMatch: `"${etag}"` }), { changes: key });
    return 'gone';
  } catch (error) {
    if (isRefusal(error)) return 'refused';
    if (httpStatus(error) === 404) return 'gone';
    if (httpStatus(error) !== 412) throw error;
    // A delete marker matches no ETag either.
    return (await headObject(runtime, { bucket: Bucket, key })) ? 'changed' : 'gone';
  }
}
