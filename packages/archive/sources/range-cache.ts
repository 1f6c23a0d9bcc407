import { asBuffer } from '../core/byte-reader.js';
import { truncated } from '../core/errors.js';
import { type ByteSource, readExactly, SEEK_COST_BYTES, streamRange } from '../core/source.js';

/** A source that keeps one range of another in memory, such as a file's tail, which is read more than once. */
export class RangeCache implements ByteSource {
  readonly size: number;
  readonly seekBytes: number | undefined;
  readonly stream: ByteSource['stream'];
  private range: { start: number; end: number; bytes?: Uint8Array | undefined } = { start: 0, end: 0 };

  constructor(private readonly source: ByteSource) {
    this.size = source.size;
    this.seekBytes = source.seekBytes;
    this.stream = source.stream && this.streamAround;
  }

  /** Replaces the range that is kept. Unless its bytes are given, the first read inside or across it fetches them. */
  keep(start: number, end: number, bytes?: Uint8Array): this {
    this.range = { start: Math.max(start, 0), end: Math.min(end, this.size), bytes };
    return this;
  }

  covers(offset: number, length: number): boolean {
    return offset >= this.range.start && Math.min(offset + length, this.size) <= this.range.end;
  }

  async readAt(offset: number, length: number): Promise<Buffer> {
    const { range, source } = this;
    const { start, end } = range;
    if (this.covers(offset, length)) {
      if (end > start) range.bytes ??= await readExactly(source, start, end - start);
      return asBuffer(range.bytes?.subarray(offset - start, offset - start + length) ?? new Uint8Array());
    }
    const bytes = asBuffer(await source.readAt(offset, length));
    if (offset <= start && offset + bytes.length >= end) range.bytes ??= bytes.subarray(start - offset, end - offset);
    return bytes;
  }

  private async *streamAround(from: number, to: number): AsyncGenerator<Uint8Array> {
    const { start, end, bytes } = this.range;
    if (!bytes || to <= start || from >= end) return yield* streamRange(this.source, from, to);
    yield* streamRange(this.source, from, start);
    yield bytes.subarray(Math.max(from - start, 0), to - start);
    yield* streamRange(this.source, end, to);
  }
}

const READ_AHEAD_BYTES = { least: 16 << 10, most: 4 << 20 };

/** Reads headers that lie between data. It reads far ahead while they are close together, and little otherwise. */
export class HeaderWindow {
  readonly size: number;
  private readonly cache: RangeCache;
  private readAhead = READ_AHEAD_BYTES.least;
  private end = 0;

  constructor(source: ByteSource) {
    this.size = source.size;
    this.cache = new RangeCache(source);
  }

  /** Exactly `length` bytes. The caller must have checked that `length` is reasonable. */
  async read(offset: number, length: number): Promise<Buffer> {
    if (offset + length > this.size) throw truncated('a header');
    if (!this.cache.covers(offset, length)) {
      const isNear = offset - this.end < SEEK_COST_BYTES;
      this.readAhead = isNear ? Math.min(this.readAhead * 4, READ_AHEAD_BYTES.most) : READ_AHEAD_BYTES.least;
      this.end = offset + Math.max(length, this.readAhead);
      this.cache.keep(offset, this.end);
    }
    return this.cache.readAt(offset, length);
  }

  /** Like `read`, but gives fewer bytes where the source ends. */
  readUpTo(offset: number, length: number): Promise<Buffer> {
    return this.read(offset, Math.max(0, Math.min(length, this.size - offset)));
  }
}
