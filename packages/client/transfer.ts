// lib-storage does this too, but it can bring a newer client-s3 of its own, whose commands an older S3Client cannot send.
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  type PutObjectCommandInput,
  type S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3';

const PART_BYTES = 8 * 2 ** 20;
const MAX_PARTS = 10_000;
const PARTS_AT_ONCE = 4;
/** How long an aborted upload may take to remove its parts. The command exits three seconds after Ctrl-C. */
const CLEAN_UP_MILLISECONDS = 2500;

export interface Transfer {
  object: Pick<PutObjectCommandInput, 'Bucket' | 'Key' | 'Metadata' | 'ServerSideEncryption' | 'SSEKMSKeyId'>;
  chunks: AsyncIterable<Uint8Array>;
  size: number | undefined;
  /** Told the length of each part that S3 has taken. */
  onSent(bytes: number): void;
  signal: AbortSignal | undefined;
}

interface Part {
  number: number;
  bytes: Uint8Array;
  isLast: boolean;
}

/** A full part is held back until more follows, so the last part is empty only if the whole content is. */
async function* inParts(chunks: AsyncIterable<Uint8Array>, partBytes: number): AsyncGenerator<Part, void> {
  let held: Uint8Array[] = [];
  let length = 0;
  let number = 1;
  for await (const chunk of chunks) {
    // A Node stream with an encoding gives strings.
    const bytes = chunk instanceof Uint8Array ? chunk : Buffer.from(chunk);
    held.push(bytes);
    length += bytes.length;
    if (length <= partBytes) continue;
    let rest = held.length === 1 ? bytes : Buffer.concat(held);
    for (; rest.length > partBytes; rest = rest.subarray(partBytes)) {
      if (number === MAX_PARTS) throw new Error(`it has over ${MAX_PARTS} parts, so its size must be given`);
      yield { number: number++, bytes: rest.subarray(0, partBytes), isLast: false };
    }
    [held, length] = [[rest], rest.length];
  }
  yield { number, bytes: Buffer.concat(held), isLast: true };
}

/** Writes an object, in parts if it is large, and gives its ETag. A failed upload removes its parts before it rejects. */
export async function transfer(s3: S3Client, request: Transfer): Promise<string | undefined> {
  const { object, chunks, size = 0, onSent, signal: abortSignal } = request;
  const parts = inParts(chunks, Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS)));
  try {
    const first = (await parts.next()).value as Part;
    if (!first.isLast) return await sendInParts(s3, request, first, parts);
    const { ETag } = await s3.send(new PutObjectCommand({ ...object, Body: first.bytes }), { abortSignal });
    onSent(first.bytes.length);
    return ETag;
  } finally {
    await parts.return();
  }
}

async function sendInParts(
  s3: S3Client,
  { object, onSent, signal: abortSignal }: Transfer,
  first: Part,
  later: AsyncGenerator<Part, void>,
): Promise<string | undefined> {
  // Removing the parts needs the upload's id, so after an abort both creating and removing get a little longer.
  const cleanUp = new AbortController();
  const limitCleanUp = (): unknown => setTimeout(() => cleanUp.abort(), CLEAN_UP_MILLISECONDS).unref();
  const patiently = { abortSignal: cleanUp.signal };
  const upload = { Bucket: object.Bucket, Key: object.Key, UploadId: undefined as string | undefined };
  const sent: CompletedPart[] = [];
  const failures: unknown[] = [];

  async function* all(): AsyncGenerator<Part, void> {
    yield first;
    yield* later;
  }
  /** The senders share one generator. A sender that fails closes it, and so the others stop too. */
  async function send(parts: AsyncIterable<Part>): Promise<void> {
    for await (const { number: PartNumber, bytes: Body } of parts) {
      const command = new UploadPartCommand({ ...upload, PartNumber, Body });
      const { ETag, ChecksumCRC32 } = await s3.send(command, { abortSignal });
      sent[PartNumber - 1] = { PartNumber, ETag, ChecksumCRC32 };
      onSent(Body.length);
    }
  }

  abortSignal?.throwIfAborted();
  abortSignal?.addEventListener('abort', limitCleanUp);
  try {
    // The SDK adds a CRC-32 to each part unless told not to, and S3 must know of that from the start.
    const ChecksumAlgorithm = (await s3.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED' ? 'CRC32' : undefined;
    const create = new CreateMultipartUploadCommand({ ...object, ChecksumAlgorithm });
    upload.UploadId = (await s3.send(create, patiently)).UploadId;
    const parts = all();
    // Every sender ends before the upload is removed, as a part that arrived later would stay behind.
    await Promise.all(Array.from({ length: PARTS_AT_ONCE }, () => send(parts).catch((error) => failures.push(error))));
    if (failures.length > 0) throw failures[0];
    const complete = new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts: sent } });
    return (await s3.send(complete, { abortSignal })).ETag;
  } catch (error) {
    if (upload.UploadId) await s3.send(new AbortMultipartUploadCommand(upload), patiently).catch(() => undefined);
    throw error;
  } finally {
    abortSignal?.removeEventListener('abort', limitCleanUp);
  }
}
