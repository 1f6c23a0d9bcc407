import type { Services } from '../../jobs/services.js';
import { JobError } from '../../runtime/errors.js';
import { awaitedLater } from '../../runtime/work-pool.js';
import { crcOfChecksum, type ObjectAddress, s3Url, unquote } from '../../s3/address.js';
import { ObjectChanged, readObject } from '../../s3/download.js';
import { headObject } from '../../s3/head.js';
import { leanPath } from '../../s3/lean-path.js';
import type { ListedObject } from '../../s3/list.js';
import type { PinnedObject } from '../../s3/source.js';
import type { Hop } from '../../tasks/hop.js';
import { readPage } from './listing.js';

/** The benchmark gives its other packer the same. */
export const READ_AHEAD = { requests: 128, bytes: 32 * 2 ** 20 };
const RANGE_BYTES = 8 * 2 ** 20;

/** What S3 knows of an object beyond its listing. */
export interface ObjectDetails {
  /** The checksum of the whole object, if S3 has one. */
  crc32: number | undefined;
  /** The time that the file had in the archive that it was extracted from. */
  modified: string | undefined;
}

type RangeRead = PinnedObject & { range: [start: number, end: number]; signal: AbortSignal };

interface Fetched {
  bytes: Uint8Array;
  details?: ObjectDetails;
}

/** A position in the listing: a page, an object on it, and a byte of that object. */
export interface PackPosition {
  page: number;
  line: number;
  offset: number;
}

export interface Piece extends Fetched {
  object: ListedObject;
  place: PackPosition;
}

/**
 * The listed objects from a place on, in order: small ones whole and large ones in ranges, many on their way at once.
 * An object's first piece has its details. Abort the signal once no more are wanted.
 */
export async function* readAhead(
  hop: Hop,
  pages: number,
  from: PackPosition,
  signal: AbortSignal,
): AsyncGenerator<Piece> {
  const { services, scratch } = hop;
  const { bucket } = hop.job.source;
  const ahead: Promise<Piece>[] = [];
  let bytesAhead = 0;
  const load = (page: number): Promise<ListedObject[]> =>
    awaitedLater(page < pages ? readPage(scratch, page) : Promise.resolve([]));

  let { page, line, offset } = from;
  for (let loading = load(page); page < pages; page++, line = 0) {
    const objects = await loading;
    loading = load(page + 1);
    for (; line < objects.length; line++, offset = 0) {
      const object = objects[line] as ListedObject;
      for (let fetch = fetchFirst; fetch === fetchFirst || offset < object.size; fetch = fetchRange) {
        while (ahead.length >= READ_AHEAD.requests || bytesAhead >= READ_AHEAD.bytes) {
          const piece = await (ahead.shift() as Promise<Piece>);
          bytesAhead -= piece.bytes.length;
          yield piece;
        }
        const place = { page, line, offset };
        offset = Math.min(offset + RANGE_BYTES, object.size);
        bytesAhead += offset - place.offset;
        const fetching = fetch(services, { ...object, bucket, range: [place.offset, offset], signal });
        ahead.push(awaitedLater(fetching.then((fetched) => ({ ...fetched, object, place }))));
      }
    }
  }
  for (let next = ahead.shift(); next; next = ahead.shift()) yield await next;
}

/** The first bytes that an invocation takes of an object, with the object's details. */
export async function fetchFirst(services: Services, read: RangeRead): Promise<Fetched> {
  const { range, size, signal } = read;
  const lean = range[1] - range[0] === size ? leanPath(services) : undefined;
  if (!lean) return fetchWithHead(services, read);
  const client = await lean.client();
  const answer = await services.requests.retry((attempt) => client.get(read, attempt), { abortSignal: signal });
  if (!answer) return lean.fallBack(() => fetchWithHead(services, read));
  lean.succeeded();
  const { bytes, headers } = answer;
  const crc32 = wholeCrc(headers.get('x-amz-checksum-crc32'), headers.get('x-amz-checksum-type'));
  return { bytes, details: { crc32, modified: headers.get('x-amz-meta-modified') } };
}

async function fetchWithHead(services: Services, read: RangeRead): Promise<Fetched> {
  read.signal.throwIfAborted();
  // A ranged GET gives no checksum, and the SDK would take a wrong one for a broken connection.
  const [head, { bytes }] = await Promise.all([
    headObject(services, read, { checksum: true, signal: read.signal }),
    fetchRange(services, read),
  ]);
  if (!head || unquote(head.ETag) !== read.etag) throw changed(read);
  const crc32 = wholeCrc(head.ChecksumCRC32, head.ChecksumType);
  return { bytes, details: { crc32, modified: head.Metadata?.modified } };
}

async function fetchRange(services: Services, read: RangeRead): Promise<Fetched> {
  if (read.size === 0) return { bytes: new Uint8Array() };
  try {
    return { bytes: await readObject(services, read) };
  } catch (error) {
    throw error instanceof ObjectChanged ? changed(read, error) : error;
  }
}

/** A composite checksum, which ends with its number of parts, is of the parts' checksums and not of the content. */
function wholeCrc(header: string | undefined, type: string | undefined): number | undefined {
  if (type === 'COMPOSITE' || !header || !/^[\w+/]{6}==$/.test(header)) return undefined;
  return crcOfChecksum(header);
}

function changed(object: ObjectAddress, cause?: unknown): JobError {
  return new JobError(
    'source_changed',
    `${s3Url(object)} was overwritten or deleted after the job had listed it. Retry to pack what is there now.`,
    { cause },
  );
}
