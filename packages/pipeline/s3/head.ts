import { HeadObjectCommand, type HeadObjectCommandOutput } from '@aws-sdk/client-s3';
import { httpStatus, isDenied, PassingFault } from '../runtime/errors.js';
import type { Runtime } from '../runtime/runtime.js';
import { checksumHeader, type ObjectAddress, unquote } from './address.js';
import { inWholeSeconds, listPage } from './list.js';
import type { PinnedObject } from './source.js';

/** With `isFromListing`, S3 refused the HEAD, and this is what a listing says of the key's newest version. */
type Head = HeadObjectCommandOutput & { isFromListing?: boolean };

export function headObject(
  runtime: Runtime,
  { bucket, key }: ObjectAddress,
  { checksum, signal, versionId }: { checksum?: boolean; signal?: AbortSignal; versionId?: string | undefined } = {},
): Promise<Head | undefined> {
  const { s3, requests, config } = runtime;
  const ChecksumMode = checksum ? 'ENABLED' : undefined;
  const command = new HeadObjectCommand({ Bucket: bucket, Key: key, VersionId: versionId, ChecksumMode });
  const readFailure = (error: unknown): undefined => {
    if (httpStatus(error) === 404) return undefined;
    // S3 needs KMS to give a checksum, and the answer to a HEAD has no body to name KMS's throttling in.
    if (checksum && httpStatus(error) === 400) throw new PassingFault('S3 answered a HEAD with 400.', { cause: error });
    throw error;
  };
  const head = requests.retry((attempt) => s3.sendOnce(command, attempt.signal).catch(readFailure), {
    abortSignal: signal,
  });
  const isScanned =
    config.settings.requiresCleanScan && bucket === config.inboxBucket && key.startsWith(config.settings.inboxPrefix);
  if (!isScanned) return head;
  // GuardDuty's recommended policy denies a HEAD of whatever is not tagged clean, even of a key that does not exist.
  return head.catch((error: unknown) => {
    if (!isDenied(error)) throw error;
    return headFromListing(runtime, { bucket, key });
  });
}

async function headFromListing(runtime: Runtime, { bucket, key }: ObjectAddress): Promise<Head | undefined> {
  const [first] = (await listPage(runtime, bucket, key, { limit: 1 })).objects;
  if (first?.key !== key) return undefined;
  const { etag: ETag, size: ContentLength, modified } = first;
  return { $metadata: {}, ETag, ContentLength, LastModified: new Date(inWholeSeconds(modified)), isFromListing: true };
}

export function pin(address: ObjectAddress, head: HeadObjectCommandOutput): PinnedObject {
  const versionId = head.VersionId;
  return { ...address, size: head.ContentLength ?? 0, etag: unquote(head.ETag), ...(versionId && { versionId }) };
}

export interface Content {
  size: number;
  crc: number;
}

/** For the answer to a HEAD that asked for the checksum. A checksum of an upload's parts is not that of its content. */
export function hasContent(head: HeadObjectCommandOutput, { size, crc }: Content): boolean {
  return head.ContentLength === size && head.ChecksumCRC32 === checksumHeader(crc) && head.ChecksumType !== 'COMPOSITE';
}
