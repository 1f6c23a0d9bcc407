// Finds a zip's central directory (APPNOTE 4.3.12) from its end record, and reads its headers.

import { asBuffer, ByteReader } from '../../core/byte-reader.js';
import { crc32 } from '../../core/crc32.js';
import { TAIL_BYTES } from '../../core/probe.js';
import { type ByteSource, streamRange } from '../../core/source.js';
import { hashText } from '../../names/claims.js';
import type { JoinedSource } from '../../sources/join.js';
import { RangeCache } from '../../sources/range-cache.js';
import { beginsWithEntry } from './recognise.js';
import {
  CENTRAL_BYTES,
  centralHeaderLength,
  corrupt,
  DEFLATE,
  END_BYTES,
  type EndRecord,
  FLAG,
  findEndRecords,
  followsLocalHeader,
  type Header,
  LOCAL_BYTES,
  MOST_DEFLATE_RATIO,
  parseCentralHeader,
  SIGNATURE,
  STORED,
  signatureAt,
  WRAP,
} from './records.js';

/** Tapes and block devices can pad a file with more bytes than the usual tail holds. */
const LONG_TAIL_BYTES = 4 << 20;
const LONGEST_LIKELY_HEADER = 64 << 10;
/** Deflate stores data that does not shrink, such as another zip, behind a header of this many bytes. */
const STORED_BLOCK_HEADER_BYTES = 5;

export interface CentralDirectory {
  record: EndRecord;
  start: number;
  /** What to add to an entry's offset, by its disk. */
  bases: readonly number[];
  /** The archive passed 4 GiB with no zip64, and its offsets began again from zero. */
  wrapped: boolean;
  /** Another zip ends where this one begins. */
  followsZip?: boolean;
  /** The zip's bytes, with its end in memory. */
  tail: ByteSource;
  chunks(): AsyncIterable<Uint8Array>;
}

/** Undefined if no end record leads to a directory. */
export async function findDirectory(source: JoinedSource): Promise<CentralDirectory | undefined> {
  for (const wanted of [TAIL_BYTES, LONG_TAIL_BYTES]) {
    const length = Math.min(wanted, source.size);
    const known = new RangeCache(source).keep(source.size - length, source.size);
    const tail = await known.readAt(source.size - length, length);
    for (const record of findEndRecords(tail, source.size)) {
      const found = await follow(record, known, source.starts);
      if (found)
        return { ...found, record, tail: known, chunks: () => streamRange(known, found.start, record.position) };
    }
    if (length === source.size) break;
  }
  return undefined;
}

type Position = Pick<CentralDirectory, 'start' | 'bases' | 'wrapped' | 'followsZip'>;

/** Where the directory of this end record begins. Undefined if there is none, so that the record is a false one. */
async function follow(record: EndRecord, source: ByteSource, starts: readonly number[]): Promise<Position | undefined> {
  const bytesAt = async (at: number, length: number): Promise<Buffer> =>
    at < 0 || at >= source.size ? Buffer.alloc(0) : asBuffer(await source.readAt(at, length));
  const has = async (signature: number, at: number): Promise<boolean> =>
    at < record.position && signatureAt(await bytesAt(at, 4), 0) === signature;

  const start = record.position - record.directorySize;
  const stated = (starts[record.directoryDisk] ?? 0) + record.directoryOffset;
  // Offsets do not count a prefix that was put before the zip, such as a self-extractor's program.
  const shift = start - stated;
  if (record.directorySize === 0 && record.count === 0) {
    const alone = (start === 0 || record.end === source.size) && !beginsWithEntry(await bytesAt(0, 8));
    return alone ? { start, bases: starts, wrapped: false } : undefined;
  }
  if (!(await has(SIGNATURE.central, start))) {
    // Bytes lie between the directory and its end record, or its size is wrong.
    const there = shift !== 0 && (await has(SIGNATURE.central, stated));
    return there ? { start: stated, bases: starts, wrapped: false } : undefined;
  }
  if (shift === 0 || starts.length > 1) return { start, bases: starts, wrapped: false };
  if (shift >= WRAP && !record.zip64 && (await has(SIGNATURE.local, shift % WRAP))) {
    if (shift % WRAP === 0 || !beginsWithEntry(await bytesAt(0, 8))) {
      return { start, bases: [shift % WRAP], wrapped: true };
    }
  }
  // A zip that was cut short can end in a stored zip's end record, and must not pass for that one.
  if (shift > 0 && beginsWithEntry(await bytesAt(0, 8))) {
    const followsZip = await has(SIGNATURE.end, shift - END_BYTES);
    return followsZip ? { start, bases: [shift], wrapped: false, followsZip } : undefined;
  }
  if (shift > 0 && (await isEntryData(source, shift))) return undefined;
  return { start, bases: [shift], wrapped: false };
}

/** Whether the bytes from `at` are an entry of a zip around them, such as a self-extractor's. */
async function isEntryData(source: ByteSource, at: number): Promise<boolean> {
  const length = Math.min(at, LONGEST_LIKELY_HEADER);
  const before = asBuffer(await source.readAt(at - length, length));
  return followsLocalHeader(before, length) || followsLocalHeader(before, length - STORED_BLOCK_HEADER_BYTES);
}

/** More than the longest header: 46 bytes and three fields of 65,535. */
const BATCH_BYTES = 256 << 10;

/** The directory's headers, in batches. Its size says where it ends, because the 16-bit count may have wrapped. */
export async function* readHeaders({ record, start, chunks }: CentralDirectory): AsyncGenerator<Header[]> {
  const input = new ByteReader(chunks(), start);
  let count = 0;
  try {
    for (;;) {
      const bytes = await input.readUpTo(BATCH_BYTES);
      const headers: Header[] = [];
      let at = 0;
      while (at + CENTRAL_BYTES <= bytes.length && bytes.readUInt32LE(at) === SIGNATURE.central) {
        const end = at + centralHeaderLength(bytes, at);
        if (end > bytes.length) break;
        headers.push(parseCentralHeader(bytes, at));
        at = end;
      }
      input.unread(bytes.subarray(at));
      if (headers.length === 0) break;
      count += headers.length;
      yield headers;
    }
    const ended = input.position >= Math.min(start + record.directorySize, record.position);
    if (!ended && signatureAt(await input.peek(4), 0) !== SIGNATURE.digitalSignature) {
      throw corrupt(`its directory has no valid header for entry ${count + 1}, at byte ${input.position}`);
    }
    // Some writers put 65,535 in the count to say "see zip64", and then write no zip64 record.
    if (count < record.count && record.count !== 0xffff) {
      throw corrupt(`its end record counts ${record.count} entries, but its directory has ${count}`);
    }
  } finally {
    await input.close();
  }
}

/**
 * macOS wrote archives past 4 GiB with no zip64, keeping only the low 32 bits of offsets and sizes. Its entries are in
 * the order of their data, so the true offset is the first one with those low bits that lies past the entry before.
 * Gives a function that repairs each header in turn.
 */
export async function repairWrapped(
  source: ByteSource,
  directory: CentralDirectory,
): Promise<(header: Header) => void> {
  const lost = await findLostWraps(source, directory);
  let index = 0;
  let floor = 0;
  return (header) => {
    header.offset = leastFrom(floor, header.offset);
    header.compressedSize += WRAP * (lost.get(index++) ?? 0);
    // Compression adds little, so a size far below the stored size has wrapped as well.
    const least = header.compressedSize * (header.method === STORED ? 1 : 0.99) - 1024;
    if (header.compressedSize >= WRAP) header.size = leastFrom(least, header.size);
    floor = header.offset + LOCAL_BYTES + header.compressedSize;
  };
}

/** Whether the content may be 4 GiB longer than it says. Only writers that use descriptors let a size wrap. */
export function mayWrap(header: Header, { record, wrapped }: CentralDirectory): boolean {
  if (header.method !== DEFLATE || header.zip64 || record.zip64) return false;
  if (!wrapped && !(header.flags & FLAG.descriptor)) return false;
  return header.compressedSize * MOST_DEFLATE_RATIO >= header.size + WRAP;
}

/** The least number from `floor` on whose low 32 bits are `low`. */
function leastFrom(floor: number, low: number): number {
  return low + WRAP * Math.max(0, Math.ceil((floor - low) / WRAP));
}

/**
 * How many times each entry's stored size has wrapped, by index. The directory does not show that, but the local headers
 * after such an entry lie 4 GiB further on than expected, so a binary search finds it.
 */
async function findLostWraps(source: ByteSource, directory: CentralDirectory): Promise<Map<number, number>> {
  const [offsets, nameSums] = [new NumberList(), new NumberList()];
  const base = directory.bases[0] ?? 0;
  let floor = 0;
  for await (const headers of readHeaders(directory)) {
    for (const header of headers) {
      const offset = leastFrom(floor, header.offset);
      offsets.push(base + offset);
      nameSums.push(crc32(header.name));
      floor = offset + LOCAL_BYTES + header.compressedSize;
    }
  }
  const total = Math.floor((directory.start - base - floor) / WRAP);
  if (total < 0) throw corrupt('its offsets wrap at 4 GiB, and its entries are not in order');

  const liesAt = async (index: number, wraps: number): Promise<boolean> => {
    const at = (offsets.values[index] ?? 0) + wraps * WRAP;
    const fixed = asBuffer(await source.readAt(at, LOCAL_BYTES));
    if (signatureAt(fixed, 0) !== SIGNATURE.local) return false;
    const length = fixed.readUInt16LE(26);
    return length > 0 && crc32(await source.readAt(at + LOCAL_BYTES, length)) === nameSums.values[index];
  };

  const lost = new Map<number, number>();
  for (let wraps = 0, low = 0; wraps < total; wraps++) {
    for (let high = offsets.values.length; high - low > 1; ) {
      const middle = Math.floor((low + high) / 2);
      if (await liesAt(middle, wraps)) low = middle;
      else high = middle;
    }
    lost.set(low, (lost.get(low) ?? 0) + 1);
  }
  return lost;
}

/** Where a directory's entries lie. Two with the same range and name are one entry that is listed twice. */
export class EntryRanges {
  private readonly starts = new NumberList();
  private readonly ends = new NumberList();
  private readonly names = new NumberList();
  private last = { start: 0, end: 0, name: 0 };
  private areApartInOrder = true;

  /** Gives false if the entry is already known to overlap the one before. */
  add(start: number, end: number, name: string): boolean {
    const { last } = this;
    this.last = { start, end, name: hashText(name) };
    this.starts.push(start);
    this.ends.push(end);
    this.names.push(this.last.name);
    if (start >= last.end) return true;
    this.areApartInOrder = false;
    return start < last.start || (start === last.start && end === last.end && this.last.name === last.name);
  }

  /** The indexes of the entries that repeat another, up to the first place where two different entries overlap. */
  compare(): { repeats: number[]; overlapAt?: number | undefined } {
    const repeats: number[] = [];
    if (this.areApartInOrder) return { repeats };
    const [starts, ends, names] = [this.starts.values, this.ends.values, this.names.values];
    const order = new Uint32Array(starts.length).map((_, index) => index);
    let before: number | undefined;
    for (const index of order.sort((a, b) => (starts[a] as number) - (starts[b] as number))) {
      const start = starts[index] as number;
      if (before !== undefined && start < (ends[before] as number)) {
        const isRepeat = start === starts[before] && ends[index] === ends[before] && names[index] === names[before];
        if (!isRepeat) return { repeats, overlapAt: start };
        repeats.push(index);
      }
      before = index;
    }
    return { repeats };
  }
}

/** A list of numbers at eight bytes each, for millions of entries. */
export class NumberList {
  private store = new Float64Array(256);
  private length = 0;

  push(value: number): void {
    if (this.length === this.store.length) {
      const larger = new Float64Array(this.length * 2);
      larger.set(this.store);
      this.store = larger;
    }
    this.store[this.length++] = value;
  }

  get values(): Float64Array {
    return this.store.subarray(0, this.length);
  }
}
