import { setMaxListeners } from 'node:events';
import type { ByteSource } from '../../archive/index.js';
import { JobError } from '../runtime/errors.js';
import type { Runtime } from '../runtime/runtime.js';
import { type ObjectAddress, s3Url } from './address.js';
import { type Download, download, ObjectChanged } from './download.js';

/** One version of an object, as its ETag and its version id name it. */
export interface PinnedObject extends ObjectAddress {
  size: number;
  etag: string;
  versionId?: string | undefined;
}

/** This much is kept of each end of an object. */
const EDGE_BYTES = 128 * 1024;
const RANGES_AHEAD = 2;
const RANGE_BYTES = { least: 64 * 1024, first: 2 ** 20, most: 8 * 2 ** 20 };
const LITTLE_TIME_MS = 60_000;
/**
 * A range can be used only once it is whole, so on a slow link it is kept small enough to take about this long. Three of
 * the largest ranges at once just manage that at a function's usual 75 MB/s.
 */
const RANGE_MS = 350;

/** One version of one object. If S3 no longer has that version, a read fails with `source_changed`. */
export class S3Source implements ByteSource {
  readonly size: number;
  /** When the object was uploaded, in whole seconds. It is known after `prime`. */
  modified = 0;

  private edges: { start: number; bytes: Buffer }[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly object: PinnedObject,
    private readonly signal?: AbortSignal,
    private readonly millisecondsLeft?: () => number,
  ) {
    this.size = object.size;
    if (signal) setMaxListeners(0, signal);
  }

  /** Fetches and keeps both ends, where formats say what they are. Gives the object's user metadata. */
  async prime(): Promise<Record<string, string>> {
    const tail = this.size - EDGE_BYTES;
    const small = tail <= EDGE_BYTES;
    const [first, last] = await Promise.all([
      this.fetch(small ? undefined : [0, EDGE_BYTES], this.signal),
      small ? undefined : this.fetch([tail, this.size], this.signal),
    ]);
    this.edges = [{ start: 0, bytes: first.bytes }, ...(last ? [{ start: tail, bytes: last.bytes }] : [])];
    this.modified = first.head.LastModified?.getTime() ?? 0;
    return first.head.Metadata ?? {};
  }

  readAt(offset: number, length: number): Promise<Uint8Array> {
    return this.read(offset, Math.min(offset + length, this.size), this.signal);
  }

  /** The first ranges are small, and none is fetched ahead at first, so that a reader that only peeks pays little. */
  async *stream(start: number, end: number): AsyncGenerator<Uint8Array> {
    const unwanted = new AbortController();
    const giveUp = (): void => unwanted.abort(this.signal?.reason);
    this.signal?.addEventListener('abort', giveUp);
    const ahead: Promise<Uint8Array>[] = [];
    let offset = start;
    let usedTo = start;
    const sizer = new RangeSizer(this.millisecondsLeft);
    const request = (rangeBytes: number): void => {
      const stop = Math.min(this.edgeEnd(offset) ?? offset + rangeBytes, end);
      const piece = this.read(offset, stop, unwanted.signal);
      const requestedAt = this.runtime.now();
      piece.then(
        ({ length }) => sizer.noteArrival(length, this.runtime.now() - requestedAt),
        () => undefined,
      );
      ahead.push(piece);
      offset = stop;
    };
    try {
      for (let taken = 0; offset < end || ahead.length > 0; taken++) {
        this.signal?.throwIfAborted();
        while (offset < end && ahead.length <= Math.min(taken, RANGES_AHEAD)) {
          const rangeBytes = sizer.next(usedTo - start, offset - usedTo);
          if (rangeBytes === 0) break;
          request(rangeBytes);
        }
        const piece = await (ahead.shift() as Promise<Uint8Array>);
        usedTo += piece.length;
        yield piece;
      }
    } finally {
      this.signal?.removeEventListener('abort', giveUp);
      unwanted.abort();
    }
  }

  private edgeEnd(offset: number): number | undefined {
    const edge = this.edges.find(({ start, bytes }) => offset >= start && offset < start + bytes.length);
    return edge && edge.start + edge.bytes.length;
  }

  private async read(from: number, to: number, signal: AbortSignal | undefined): Promise<Uint8Array> {
    if (from >= to) return new Uint8Array(0);
    const edge = this.edges.find(({ start, bytes }) => from >= start && to <= start + bytes.length);
    if (edge) return edge.bytes.subarray(from - edge.start, to - edge.start);
    return (await this.fetch([from, to], signal)).bytes;
  }

  private async fetch(range: [number, number] | undefined, signal: AbortSignal | undefined): Promise<Download> {
    try {
      return await download(this.runtime, { ...this.object, range, signal });
    } catch (error) {
      throw error instanceof ObjectChanged ? sourceChanged(this.object, error) : error;
    }
  }
}

/**
 * Sizes the ranges of one stream. They start small and double. Near a deadline they shrink to what the reader, at its
 * pace so far, will still get through: the next invocation would have to fetch the rest again.
 */
class RangeSizer {
  private readonly leftAtStart: number;
  private grown: number;
  private quickBytes = RANGE_BYTES.most;

  constructor(private readonly millisecondsLeft = (): number => Number.POSITIVE_INFINITY) {
    this.leftAtStart = millisecondsLeft();
    this.grown = this.leftAtStart < LITTLE_TIME_MS ? RANGE_BYTES.least : RANGE_BYTES.first;
  }

  /** The next range's size, given the bytes used and those already requested beyond them. 0 means wait. */
  next(used: number, ahead: number): number {
    const affordable = Math.floor(this.usableBytes(used) - ahead);
    if (ahead > 0 && affordable < RANGE_BYTES.least) return 0;
    const bytes = Math.max(RANGE_BYTES.least, Math.min(this.grown, this.quickBytes, affordable));
    this.grown = Math.min(this.grown * 2, RANGE_BYTES.most);
    return bytes;
  }

  noteArrival(bytes: number, milliseconds: number): void {
    // The time of a short range is mostly latency.
    if (bytes < RANGE_BYTES.first) return;
    this.quickBytes = Math.max(RANGE_BYTES.first, Math.floor((bytes * RANGE_MS) / Math.max(1, milliseconds)));
  }

  private usableBytes(used: number): number {
    if (used === 0 || this.leftAtStart === Number.POSITIVE_INFINITY) return Number.POSITIVE_INFINITY;
    const left = this.millisecondsLeft();
    return (used / Math.max(1, this.leftAtStart - left)) * left;
  }
}

export function sourceChanged(object: ObjectAddress, cause?: unknown): JobError {
  return new JobError(
    'source_changed',
    `${s3Url(object)} was overwritten or deleted before the job had read it. ` +
      'Retry to use what is there now, or turn on versioning for the bucket.',
    { cause },
  );
}
