// Tar, plain or compressed as a whole: v7, POSIX.1-2001 (ustar and pax), and the dialects of GNU tar and star.

import { isAllZero } from '../../core/byte-reader.js';
import { isFault } from '../../core/discards.js';
import { ArchiveError, asError, truncated } from '../../core/errors.js';
import type { EntryReader, Format, Layout, OpenEntry, ReadContext } from '../../core/format.js';
import { checkExpansion } from '../../core/limits.js';
import { NameDecoder } from '../../names/decoder.js';
import { DecodedStream, type Origin, wholeStream } from '../shared/decoded-stream.js';
import { BLOCK, freeBytes, hasValidChecksum, padded } from './block.js';
import type { Progress, TarCheckpoint } from './checkpoint.js';
import { TarCollector } from './collect.js';
import { TarDiscards } from './discards.js';
import { type Cursor, describe, readContent } from './entry.js';
import { fault, readHeader } from './header.js';
import { listKept } from './list.js';
import { VerifiedEntries } from './verified.js';

async function open(origin: Origin, layout: Layout, context: ReadContext, saved?: TarCheckpoint): Promise<EntryReader> {
  const names = await NameDecoder.open(context, saved ?? {});
  return new TarReader(new DecodedStream(origin, layout, context, saved?.stream), names, context, saved);
}

export const format: Format = {
  read: (source, layout, context, { checkpoint }) =>
    open(source, layout, context, checkpoint as TarCheckpoint | undefined),
  readStream: open,
  locate: async (source, layout, context) =>
    wholeStream(source, layout, {
      uncountedBytes: freeBytes(context.limits.maxEntries),
      collector: (start, saved) => new TarCollector(start, saved),
      list: (headers) => listKept(headers, source, layout, context),
    }),
};

/** An entry up to this size that is already in memory is offered as `whole`. */
const WHOLE_BYTES = 256 << 10;
/** How far to read past a damaged header for a checksum that shows the entries before it to be sound. */
const CHECKSUM_SEARCH_BYTES = 256 << 20;

const SEARCH_STEP_BYTES = 128 * BLOCK;
const TRAILING_DATA = { code: 'trailing_data', message: "Bytes after the tar's end marker were ignored." };

class TarReader implements EntryReader {
  private readonly place: Progress;
  private readonly verified: VerifiedEntries;
  private readonly discards: TarDiscards;
  /** The entry that a checkpoint would carry on inside. */
  private reading: Cursor | undefined;
  private resuming: boolean;
  private failure: ArchiveError | undefined;

  constructor(
    private readonly stream: DecodedStream,
    private readonly names: NameDecoder,
    private readonly context: ReadContext,
    saved?: TarCheckpoint,
  ) {
    const start: Progress = { entries: 0, dataEnd: 0, contentBytes: 0, holeBytes: 0, globals: {}, phase: 'entries' };
    this.place = structuredClone(saved?.place) ?? start;
    this.verified = new VerifiedEntries(saved?.vouching);
    this.discards = new TarDiscards(stream, context, saved?.settled);
    this.reading = saved?.cursor && { ...saved.cursor };
    this.resuming = this.reading !== undefined;
  }

  get position(): number {
    return this.stream.position;
  }

  async next(): Promise<OpenEntry | undefined> {
    if (this.resuming && this.reading) {
      this.resuming = false;
      return this.open(this.reading);
    }
    try {
      for (;;) {
        while (await this.step());
        if (this.place.phase === 'done') break;
        const entry = await this.readEntry();
        if (entry) return entry;
      }
    } catch (error) {
      throw await this.fail(error);
    }
    if (this.place.endsWell && this.stream.endsFile) this.context.reachedEnd?.();
    return undefined;
  }

  async advance(): Promise<boolean> {
    try {
      return !this.resuming && (await this.step());
    } catch (error) {
      throw await this.fail(error);
    }
  }

  async checkpoint(): Promise<TarCheckpoint> {
    return {
      place: structuredClone(this.place),
      stream: await this.stream.save(),
      vouching: this.verified.save(),
      ...this.names.save(),
      cursor: this.reading && { ...this.reading },
      settled: this.discards.settled,
    };
  }

  close(): Promise<void> {
    return this.stream.close();
  }

  /** Moves a bounded way towards the next header, or towards the stream's end. Gives false once it is there. */
  private async step(): Promise<boolean> {
    const { place, stream } = this;
    if (this.failure) throw this.failure;
    this.context.signal?.throwIfAborted();
    this.reading = undefined;
    this.checkLimits();
    if (place.phase === 'done') return false;
    if (place.phase === 'afterLoneZeroBlock') return this.checkNoHeaderFollows();
    if (place.phase !== 'entries') return this.readTrailer();
    const header = padded(place.dataEnd);
    if (stream.bytes.position < header && !(await stream.stepTowards(header))) throw truncated("a file's data");
    this.discards.count();
    if (stream.bytes.position < header) return true;
    if (stream.bytes.buffered === 0 && (await stream.bytes.fill()) && stream.bytes.buffered === 0) return true;
    if (!isAllZero(await stream.bytes.peek(BLOCK))) return false;
    await this.readEndMarker();
    return true;
  }

  private async readEndMarker(): Promise<void> {
    const { bytes } = this.stream;
    const marker = await bytes.readUpTo(2 * BLOCK);
    this.discards.passedEnd();
    if (!isAllZero(marker)) {
      bytes.unread(marker.subarray(BLOCK));
      this.place.phase = 'afterLoneZeroBlock';
      return;
    }
    // The marker is two blocks of zeros. Alpine's packages leave it out and other writers halve it, so it is no error.
    this.place.endsWell = marker.length === BLOCK || marker.length === 2 * BLOCK;
    if (!this.place.endsWell) {
      this.context.warn({
        code: 'missing_end_marker',
        message:
          'The tar has no whole end marker. Its entries are whole, but if it was cut short, more may be missing.',
      });
    }
    this.place.phase = 'trailer';
  }

  /**
   * One block of zeros ends a tar too, as it does for GNU tar. But if a header comes later, the zeros are a header that
   * was wiped, and to stop there would lose entries.
   */
  private async checkNoHeaderFollows(): Promise<boolean> {
    const { bytes } = this.stream;
    const blocks = await bytes.readUpTo(SEARCH_STEP_BYTES);
    for (let at = 0; at < blocks.length; at += BLOCK) {
      if (!hasValidChecksum(blocks.subarray(at, at + BLOCK))) continue;
      throw fault(bytes.position - blocks.length + at, 'follows a block of zeros, where another header should be');
    }
    if (blocks.length > 0) return true;
    this.context.warn(TRAILING_DATA);
    this.place.phase = 'done';
    return false;
  }

  private async readTrailer(): Promise<boolean> {
    const { place, stream } = this;
    const chunk = await stream.take();
    if (chunk && place.phase === 'trailer' && !isAllZero(chunk)) {
      this.context.warn(TRAILING_DATA);
      place.phase = 'trailingData';
      place.endsWell = false;
    }
    if (!chunk || (place.phase === 'trailingData' && !stream.detail)) place.phase = 'done';
    return place.phase !== 'done';
  }

  /** Undefined if only extended headers were left. */
  private async readEntry(): Promise<OpenEntry | undefined> {
    const { place, stream } = this;
    const { limits } = this.context;
    const start = stream.bytes.position;
    const header = await readHeader(stream.bytes, limits, place.globals);
    if (!header) return undefined;
    const described = await describe(header, place.entries, stream, this.names, limits);
    const { info, dataEnd } = described;
    const stored = dataEnd - stream.bytes.position;
    this.discards.passedHeader(stream.bytes.position - start, dataEnd);
    // A size that runs past the end of a plain tar shows a cut, not a bomb.
    const absent = stream.source && !stream.detail ? Math.max(0, dataEnd - stream.source.size) : 0;
    const contentBytes = place.contentBytes + (info.size ?? stored) - absent;
    checkExpansion(limits, place.entries + 1, contentBytes, stream.source?.size ?? Number.POSITIVE_INFINITY);
    Object.assign(place, { entries: place.entries + 1, contentBytes, dataEnd });
    this.verified.add(dataEnd, place.entries);
    this.verified.count(stream.verifiedBytes);

    const entry = this.open({ ...described, offset: 0, stretch: 0 });
    if (info.size === stored && stream.source && !stream.detail && !absent) entry.offsetInSource = dataEnd - stored;
    if (info.size === stored && stored <= Math.min(WHOLE_BYTES, stream.bytes.buffered)) {
      const content = await stream.bytes.peek(stored);
      // It is copied, so that a small file does not keep a large chunk alive.
      entry.whole = async () => {
        this.discards.given(stored);
        return Buffer.from(content);
      };
    }
    return entry;
  }

  private open(cursor: Cursor): OpenEntry {
    return { info: cursor.info, resumedAt: cursor.offset, read: () => this.read(cursor) };
  }

  private async read(cursor: Cursor): Promise<Uint8Array | undefined> {
    const { stream } = this;
    this.reading = undefined;
    if (this.failure) throw this.failure;
    try {
      const before = stream.bytes.position;
      const chunk = await readContent(cursor, stream, this.context.signal);
      if (!chunk) return undefined;
      this.discards.given(stream.bytes.position - before);
      if (stream.bytes.position === before) this.place.holeBytes += chunk.length;
      this.checkLimits();
      this.reading = cursor;
      return chunk;
    } catch (error) {
      throw cursor.map ? await this.fail(error) : error;
    }
  }

  private checkLimits(): void {
    const { entries, holeBytes } = this.place;
    this.stream.checkExpansion(entries, this.stream.bytes.position + holeBytes - freeBytes(entries));
    this.discards.count();
  }

  /** Ends the archive. Entries that no checksum has covered are tainted after damage, and get a warning after a cut. */
  private async fail(error: unknown): Promise<unknown> {
    if (!(error instanceof ArchiveError) || error === this.failure) return error;
    const { place, stream } = this;
    const whole = place.entries - Number(stream.bytes.position + stream.bytes.buffered < place.dataEnd);
    const suspect = error.code === 'corrupt' || error.code === 'checksum_mismatch';
    this.failure = suspect ? await this.explain(error, whole) : error;
    const verified = this.verified.count(stream.verifiedBytes);
    if (verified < whole && suspect) {
      this.failure = asError(this.failure, { cause: error, taintedFrom: verified });
    } else if (verified < whole) {
      this.context.warn({
        code: 'unverified',
        message: `No checksum covers the last ${whole - verified} whole entries: reading stopped before one was reached.`,
      });
    }
    if (isFault(error)) this.discards.count(stream.bytes.buffered);
    return this.failure;
  }

  /** A bad header was either written so or damaged in the compressed stream. Reading to the next checksum tells which. */
  private async explain(error: ArchiveError, entries: number): Promise<ArchiveError> {
    const { stream, context } = this;
    const limit = stream.bytes.position + CHECKSUM_SEARCH_BYTES;
    try {
      while (this.verified.count(stream.verifiedBytes) < entries && stream.bytes.position < limit) {
        if ((context.millisecondsLeft?.() ?? 1) <= 0 || !(await stream.take())) break;
        this.discards.count();
      }
    } catch (later) {
      if (!isFault(later)) throw later;
      if (later.code === 'checksum_mismatch') return later;
    }
    return error;
  }
}
