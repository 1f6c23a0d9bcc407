import { truncated } from './errors.js';

/** Bytes that can be read at any offset. Readers never change the arrays that a source returns. */
export interface ByteSource {
  readonly size: number;
  /** Exactly `length` bytes, or fewer only where the source ends. */
  readAt(offset: number, length: number): Promise<Uint8Array>;
  /** The bytes from `start` to just before `end`, for a source where one long read is cheaper than many short ones. */
  stream?(start: number, end: number): AsyncIterable<Uint8Array>;
  /** A shorter gap is cheaper to read through than to start a new `stream` after. The default suits deep read-ahead. */
  readonly seekBytes?: number | undefined;
}

export type Range = readonly [offset: number, length: number];

/**
 * One more request costs about as much as reading this many bytes. Every reader that knows where it will read next
 * reads through a shorter gap, and seeks over a longer one.
 */
export const SEEK_COST_BYTES = 512 << 10;
/** What an open `stream` is taken to have fetched ahead, which a seek would throw away. */
const DEFAULT_READ_AHEAD_BYTES = 32 << 20;
const PIECE_BYTES = 1 << 20;

/** Whether a reader that streams to the source's end should give up its stream to pass over `gap` bytes. */
export function isWorthSeeking(source: ByteSource, gap: number): boolean {
  return gap > (source.seekBytes ?? (source.stream ? DEFAULT_READ_AHEAD_BYTES : 0));
}

/**
 * The bytes from `start` to just before `end`, by the source's own `stream` if it has one. It throws if the source gives
 * too few, because a reader would take that for the end of the file.
 */
export async function* streamRange(source: ByteSource, start: number, end: number): AsyncGenerator<Uint8Array> {
  const stop = Math.min(end, source.size);
  if (start >= stop) return;
  let offset = start;
  if (source.stream) {
    for await (const chunk of source.stream(start, stop)) {
      offset += chunk.length;
      yield chunk;
    }
    return checkLength(start, stop - start, offset - start);
  }
  for (; offset < stop; offset += PIECE_BYTES)
    yield await readExactly(source, offset, Math.min(PIECE_BYTES, stop - offset));
}

/** For a range that lies inside the source. */
export async function readExactly(source: ByteSource, offset: number, length: number): Promise<Uint8Array> {
  const bytes = await source.readAt(offset, length);
  checkLength(offset, length, bytes.length);
  return bytes;
}

/** The source is at fault and not the archive, so this is no `ArchiveError`. */
function checkLength(offset: number, wanted: number, given: number): void {
  if (given !== wanted) throw new Error(`The source gave ${given} bytes at offset ${offset}, where it has ${wanted}.`);
}

export function bytesSource(bytes: Uint8Array): ByteSource {
  return { size: bytes.length, readAt: async (offset, length) => bytes.subarray(offset, offset + length) };
}

/** A range of a source, as a source of its own. It throws unless the source holds all of the range. */
export function sliceSource(source: ByteSource, start: number, size: number): ByteSource {
  if (!(start >= 0 && size >= 0 && start + size <= source.size)) throw truncated("an entry's data");
  return {
    size,
    readAt: (offset, length) => readExactly(source, start + offset, Math.max(0, Math.min(length, size - offset))),
    stream: (from, to) => streamRange(source, start + from, start + Math.min(to, size)),
    seekBytes: source.seekBytes,
  };
}
