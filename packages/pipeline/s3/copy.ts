import { CopyObjectCommand, type CopyObjectCommandInput, UploadPartCopyCommand } from '@aws-sdk/client-s3';
import type { Runtime } from '../runtime/runtime.js';
import { encodeKey, type ObjectAddress, unquote } from './address.js';
import { completeUpload, createUpload, type OpenUpload, type PartRun, partStart } from './multipart.js';
import { encryptionFields, type ObjectTarget, objectFields, type UploadedPart } from './put.js';
import type { PinnedObject } from './source.js';

const MAX_SINGLE_COPY_BYTES = 5 * 2 ** 30;
const PART_BYTES = 2 ** 30;
const PARTS_AT_ONCE = 32;
/** A copy's deadline allows for S3 to be as slow as 8 MB/s. */
const SLOWEST_BYTES_PER_MS = 8000;

/** Copies inside S3, and gives the new ETag. Fails if the source is no longer the pinned one. */
export async function copyObject(
  runtime: Runtime,
  from: PinnedObject & { crc: number },
  target: ObjectTarget,
): Promise<string> {
  if (from.size <= MAX_SINGLE_COPY_BYTES) {
    const { CopyObjectResult } = await runtime.s3.send(
      new CopyObjectCommand({
        ...copyInput(from, target),
        MetadataDirective: 'REPLACE',
        // S3 would copy the source's tags, such as a malware scan's verdict, and the roles may not read tags.
        TaggingDirective: 'REPLACE',
        // The same goes for annotations.
        AnnotationDirective: 'EXCLUDE',
        ...objectFields(target),
        ChecksumAlgorithm: 'CRC32',
        ...encryptionFields(runtime, target.bucket),
      }),
      { extraMs: from.size / SLOWEST_BYTES_PER_MS, changes: target.key },
    );
    return unquote(CopyObjectResult?.ETag);
  }

  const upload = { ...target, uploadId: await createUpload(runtime, target) };
  const parts = await copyParts(runtime, from, upload, { first: 1, count: Math.ceil(from.size / PART_BYTES) });
  return completeUpload(runtime, upload, parts, from);
}

/** Copies an object into `count` parts of one size, numbered from `first`. */
export async function copyParts(
  runtime: Runtime,
  from: PinnedObject,
  upload: OpenUpload,
  run: Omit<PartRun, 'bytes'>,
): Promise<Partial<UploadedPart>[]> {
  const parts: Partial<UploadedPart>[] = [];
  for await (const batch of copyRange(runtime, from, 0, upload, { ...run, bytes: from.size })) parts.push(...batch);
  return parts;
}

/** Copies an object's bytes from `offset` on into a run of parts, and gives them a few at a time. */
export async function* copyRange(
  { s3 }: Runtime,
  from: PinnedObject,
  offset: number,
  upload: OpenUpload,
  run: PartRun,
): AsyncGenerator<Partial<UploadedPart>[]> {
  const copyPart = async (index: number): Promise<Partial<UploadedPart>> => {
    const part = { UploadId: upload.uploadId, PartNumber: run.first + index };
    const [start, end] = [offset + partStart(run, index), offset + partStart(run, index + 1)];
    // S3 refuses a range of a source under 5 MiB.
    const CopySourceRange = end - start < from.size ? `bytes=${start}-${end - 1}` : undefined;
    const { CopyPartResult: { ETag, ChecksumCRC32 } = {} } = await s3.send(
      new UploadPartCopyCommand({ ...copyInput(from, upload), ...part, CopySourceRange }),
      { extraMs: (end - start) / SLOWEST_BYTES_PER_MS },
    );
    return { PartNumber: part.PartNumber, ETag: ETag ?? '', ...(ChecksumCRC32 && { ChecksumCRC32 }) };
  };
  for (let done = 0; done < run.count; done += PARTS_AT_ONCE) {
    const copies = Array.from({ length: Math.min(PARTS_AT_ONCE, run.count - done) }, (_, at) => copyPart(done + at));
    // If one fails, none may still be under way when the caller writes its part in another way.
    await Promise.allSettled(copies);
    yield await Promise.all(copies);
  }
}

function copyInput(from: PinnedObject, target: ObjectAddress): CopyObjectCommandInput {
  const version = from.versionId ? `?versionId=${encodeURIComponent(from.versionId)}` : '';
  return {
    Bucket: target.bucket,
    Key: target.key,
    CopySource: `${from.bucket}/${encodeKey(from.key)}${version}`,
    CopySourceIfMatch: `"${from.etag}"`,
  };
}
