import { PutObjectCommand, type PutObjectCommandInput, UploadPartCommand } from '@aws-sdk/client-s3';
import { crc32 } from '../../archive/index.js';
import { encodeTags, type ObjectHeaders } from '../../contract/index.js';
import { isThrottling, NoAnswer, PassingFault } from '../runtime/errors.js';
import type { Runtime } from '../runtime/runtime.js';
import { checksumHeader, encodeParameter, type ObjectAddress, unquote } from './address.js';
import type { LeanRequest } from './lean-client.js';
import { LEAST_LEAN_BYTES, leanPath } from './lean-path.js';

/** Its headers and metadata are ASCII. */
export interface ObjectTarget extends ObjectAddress, ObjectHeaders {
  /** Fail with status 412 rather than overwrite. */
  ifAbsent?: boolean | undefined;
  /** The folder of the state bucket that gets a receipt for a multipart upload, as proof of whose it is. */
  receipts?: string | undefined;
}

export interface PutOptions {
  /** The CRC-32 of all the pieces, if the caller has it already. */
  crc?: number | undefined;
  /** Told when S3 asks to slow down, or does not answer. */
  throttle?: { slowDown(): void } | undefined;
}

export interface UploadedPart {
  PartNumber: number;
  ETag: string;
  ChecksumCRC32: string;
}

/** A write's deadline allows for this slow a connection: 1 MB/s, which is about a fiftieth of the usual. */
const SLOWEST_BYTES_PER_MS = 1000;

type EncryptionFields = Pick<PutObjectCommandInput, 'ServerSideEncryption' | 'SSEKMSKeyId'>;

/** For each request that creates an object or starts a multipart upload. S3 refuses them on the upload's parts. */
export function encryptionFields({ config }: Runtime, bucket: string): EncryptionFields {
  const header = config.encryptionHeaders[bucket === config.outputBucket ? 'output' : 'state'];
  return { ServerSideEncryption: header?.algorithm, SSEKMSKeyId: header?.keyArn };
}

/** The headers of a request that creates an object or starts a multipart upload. */
export function objectFields(
  target: ObjectTarget,
): Pick<PutObjectCommandInput, keyof typeof HEADER_OF | 'ContentType' | 'Metadata'> {
  return {
    ContentType: target.contentType,
    CacheControl: target.cacheControl,
    ContentEncoding: target.contentEncoding,
    ContentDisposition: target.contentDisposition,
    StorageClass: target.storageClass,
    Tagging: target.tags && encodeTags(target.tags),
    Metadata: target.metadata,
  };
}

const HEADER_OF = {
  CacheControl: 'Cache-Control',
  ContentEncoding: 'Content-Encoding',
  ContentDisposition: 'Content-Disposition',
  StorageClass: 'x-amz-storage-class',
  Tagging: 'x-amz-tagging',
} as const;
const OPTIONAL_HEADERS = Object.entries(HEADER_OF) as [keyof typeof HEADER_OF, string][];

/** Writes a whole object with its CRC-32, and gives its ETag. */
export function putObject(
  runtime: Runtime,
  target: ObjectTarget,
  pieces: readonly Uint8Array[],
  { crc = crcOf(pieces), throttle }: PutOptions = {},
): Promise<string> {
  const { bucket, key, contentType = 'application/octet-stream', metadata, ifAbsent } = target;
  const fields = objectFields(target);
  const checksum = checksumHeader(crc);
  const headers: Record<string, string> = { 'Content-Type': contentType, 'x-amz-checksum-crc32': checksum };
  for (const name in metadata) headers[`x-amz-meta-${name}`] = metadata[name] as string;
  for (const [field, name] of OPTIONAL_HEADERS) if (fields[field]) headers[name] = fields[field];
  if (ifAbsent) headers['If-None-Match'] = '*';
  const encryption = encryptionFields(runtime, bucket);
  if (encryption.ServerSideEncryption) headers['x-amz-server-side-encryption'] = encryption.ServerSideEncryption;
  if (encryption.SSEKMSKeyId) headers['x-amz-server-side-encryption-aws-kms-key-id'] = encryption.SSEKMSKeyId;
  const request = { key, query: '', headers, pieces, length: lengthOf(pieces) };
  return write(runtime, bucket, request, { throttle, changes: key }, (Body, signal) =>
    runtime.s3.sendOnce(
      new PutObjectCommand({
        Bucket: bucket,
        Key: key,
        Body,
        ...fields,
        ContentType: contentType,
        ChecksumCRC32: checksum,
        IfNoneMatch: ifAbsent ? '*' : undefined,
        ...encryption,
      }),
      signal,
    ),
  );
}

export async function putPart(
  runtime: Runtime,
  { bucket, key }: ObjectAddress,
  part: { UploadId: string; PartNumber: number },
  pieces: readonly Uint8Array[],
  { crc = crcOf(pieces), throttle }: PutOptions,
): Promise<UploadedPart> {
  const ChecksumCRC32 = checksumHeader(crc);
  const query = `?partNumber=${part.PartNumber}&uploadId=${encodeParameter(part.UploadId)}`;
  const request = { key, query, headers: { 'x-amz-checksum-crc32': ChecksumCRC32 }, pieces, length: lengthOf(pieces) };
  const etag = await write(runtime, bucket, request, { throttle }, (Body, signal) =>
    runtime.s3.sendOnce(new UploadPartCommand({ Bucket: bucket, Key: key, ...part, Body, ChecksumCRC32 }), signal),
  );
  return { PartNumber: part.PartNumber, ETag: `"${etag}"`, ChecksumCRC32 };
}

/** The first attempt takes the lean path if it can. Any other goes through the SDK, which can read S3's errors. */
function write(
  runtime: Runtime,
  bucket: string,
  request: LeanRequest,
  { throttle, changes }: Pick<PutOptions, 'throttle'> & { changes?: string },
  bySdk: (body: Buffer, signal: AbortSignal) => Promise<{ ETag?: string | undefined }>,
): Promise<string> {
  const isWorthIt = bucket === runtime.config.outputBucket || request.length >= LEAST_LEAN_BYTES;
  const lean = isWorthIt ? leanPath(runtime, bucket) : undefined;
  const onFault = (fault: unknown): void => {
    if (isThrottling(fault) || fault instanceof NoAnswer) throttle?.slowDown();
  };
  return runtime.requests.retry(
    async (attempt) => {
      if (lean && attempt.isFirst) {
        const { status, etag } = await (await lean.client()).put(request, attempt);
        if (status === 200) {
          lean.succeeded();
          return unquote(etag);
        }
        if (status === 503) throttle?.slowDown();
        if (status === 0) throw new PassingFault('The connection to S3 broke.');
        if (status >= 500) throw new PassingFault(`S3 answered a write with the status ${status}.`);
      }
      const send = (): ReturnType<typeof bySdk> => bySdk(Buffer.concat(request.pieces), attempt.signal);
      return unquote((await (lean ? lean.fallBack(send) : send())).ETag);
    },
    { extraMs: request.length / SLOWEST_BYTES_PER_MS, changes, onFault },
  );
}

function crcOf(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((crc, piece) => crc32(piece, crc), 0);
}

function lengthOf(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((length, piece) => length + piece.length, 0);
}
