import { hash } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
} from '@aws-sdk/client-s3';
import { errorName } from '../runtime/errors.js';
import type { Runtime } from '../runtime/runtime.js';
import { checksumHeader, type ObjectAddress, unquote } from './address.js';
import { encryptionFields, type ObjectTarget, objectFields, putObject, type UploadedPart } from './put.js';

export interface OpenUpload extends ObjectAddress {
  uploadId: string;
}

/** A conditional completion met another write to its key. AWS says that only a new upload can succeed after that. */
export class UploadConflict extends Error {
  override readonly name = 'UploadConflict';
}

/** AWS says that completing an upload can take minutes. This gives 10,000 parts five. */
const COMPLETION_MS_PER_PART = 30;

const MiB = 2 ** 20;
export const MAX_PARTS = 10_000;
/** An object of unknown size starts with this many small parts, and goes on with this many medium ones. */
const SMALL = { parts: 2000, bytes: 8 * MiB };
const MEDIUM = { parts: 1000, bytes: 64 * MiB };

export const isUploadGone = (error: unknown): boolean => errorName(error) === 'NoSuchUpload';

export const receiptName = (uploadId: string): string => hash('sha256', uploadId).slice(0, 32);

export async function createUpload(runtime: Runtime, target: ObjectTarget): Promise<string> {
  const { UploadId } = await runtime.s3.send(
    new CreateMultipartUploadCommand({
      Bucket: target.bucket,
      Key: target.key,
      ...objectFields(target),
      ChecksumAlgorithm: 'CRC32',
      ChecksumType: 'FULL_OBJECT',
      ...encryptionFields(runtime, target.bucket),
    }),
  );
  const uploadId = UploadId as string;
  if (target.receipts === undefined) return uploadId;
  const receipt = { bucket: runtime.config.stateBucket, key: target.receipts + receiptName(uploadId) };
  try {
    await putObject(runtime, receipt, []);
  } catch (error) {
    // Without its receipt, no later clean-up may abort the upload.
    await abortUpload(runtime, { ...target, uploadId }).catch(() => undefined);
    throw error;
  }
  return uploadId;
}

/** S3 checks the CRC-32 of the whole before the object appears. Gives the ETag, which some stores leave empty. */
export async function completeUpload(
  { s3, requests }: Runtime,
  upload: OpenUpload & Pick<ObjectTarget, 'ifAbsent'>,
  parts: Partial<UploadedPart>[],
  content: { size: number; crc: number },
): Promise<string> {
  const command = new CompleteMultipartUploadCommand({
    Bucket: upload.bucket,
    Key: upload.key,
    UploadId: upload.uploadId,
    MultipartUpload: { Parts: parts },
    ChecksumType: 'FULL_OBJECT',
    ChecksumCRC32: checksumHeader(content.crc),
    MpuObjectSize: content.size,
    IfNoneMatch: upload.ifAbsent ? '*' : undefined,
  });
  const readFailure = (cause: unknown): never => {
    if (errorName(cause) !== 'ConditionalRequestConflict') throw cause;
    throw new UploadConflict(`Another write to ${upload.key} met the completion of its upload.`, { cause });
  };
  const { ETag } = await requests.retry(({ signal }) => s3.sendOnce(command, signal).catch(readFailure), {
    extraMs: parts.length * COMPLETION_MS_PER_PART,
    changes: upload.key,
  });
  return unquote(ETag);
}

export async function abortUpload({ s3 }: Runtime, { bucket, key, uploadId }: OpenUpload): Promise<void> {
  try {
    await s3.send(new AbortMultipartUploadCommand({ Bucket: bucket, Key: key, UploadId: uploadId }));
  } catch (error) {
    if (!isUploadGone(error)) throw error;
  }
}

export async function* listUploads({ s3 }: Runtime, bucket: string, prefix: string): AsyncGenerator<OpenUpload> {
  let from = {};
  for (;;) {
    const page = await s3.send(new ListMultipartUploadsCommand({ Bucket: bucket, Prefix: prefix, ...from }));
    for (const { Key, UploadId } of page.Uploads ?? []) yield { bucket, key: Key ?? '', uploadId: UploadId ?? '' };
    if (!page.IsTruncated) return;
    from = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
  }
}

export async function abortUploadsUnder(runtime: Runtime, bucket: string, prefix: string): Promise<void> {
  for await (const upload of listUploads(runtime, bucket, prefix)) await abortUpload(runtime, upload);
}

/** Some neighbouring parts of an upload, which share `bytes` evenly. */
export interface PartRun {
  /** The number of the first, from 1. */
  first: number;
  count: number;
  bytes: number;
}

/** The offset in the run's bytes at which one of its parts starts, counted from 0. */
export function partStart({ count, bytes }: PartRun, index: number): number {
  return index === count ? bytes : index * Math.floor(bytes / count);
}

export interface ExpectedSize {
  /** It is trusted only from 4 GiB on, because a zip entry's size may have wrapped at 32 bits. */
  declared?: number | undefined;
  /** A size that the object cannot exceed. */
  most: number;
}

/** The size of part `number` (from 1), such that the object fits in S3's 10,000 parts. */
export function partBytes(number: number, { declared = 0, most }: ExpectedSize): number {
  const bytes = declared >= 2 ** 32 ? declared : most;
  const even = Math.ceil(bytes / MAX_PARTS);
  if (bytes === declared || even <= SMALL.bytes) return Math.max(SMALL.bytes, even);
  // Parts are held in memory, so they grow only once the object has shown that it is large.
  if (number <= SMALL.parts) return SMALL.bytes;
  if (number <= SMALL.parts + MEDIUM.parts) return MEDIUM.bytes;
  const rest = bytes - SMALL.parts * SMALL.bytes - MEDIUM.parts * MEDIUM.bytes;
  return Math.max(MEDIUM.bytes, Math.ceil(rest / (MAX_PARTS - SMALL.parts - MEDIUM.parts)));
}
