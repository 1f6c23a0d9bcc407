import { randomUUID } from 'node:crypto';
import { crc32 } from '../../archive/index.js';
import { PathIndex, withRoom } from '../jobs/compact.js';
import { occupiesPath } from '../jobs/entries.js';
import type { EntryResult } from '../jobs/results.js';
import type { Scratch } from '../jobs/scratch.js';

export interface WrittenObject {
  size: number;
  crc: number;
  etagHash: number;
}

export interface Latest {
  index: number;
  /** Unique to the entry. Its index is not, because all entries of an inner archive share one. */
  row: number;
  /** Absent if the entry made no object. */
  object: WrittenObject | undefined;
}

/** Names the scratch files that hold the rest. */
export interface SavedLatest {
  name: string;
  size: number;
  salt: string;
  paths: number;
  slotBytes: number;
}

/** The 32-bit words of an entry's row. `sizeHigh` is one more than the size's high word, or 0 if there is no object. */
type Row = [index: number, sizeHigh: number, sizeLow: number, crc: number, etagHash: number];
const ROW_WORDS = 5;
const WORD = 2 ** 32;

export const hashOf = (etag: string): number => crc32(Buffer.from(etag));
const bytesOf = (words: Uint32Array): Uint8Array => new Uint8Array(words.buffer, words.byteOffset, words.byteLength);

/** An object whose ETag is unknown matches any: some stores give none for a multipart upload. */
export function isSameEtag({ etagHash }: WrittenObject, etag: string): boolean {
  return etagHash === hashOf(etag) || etagHash === hashOf('');
}

/** The last entry of each path, in a few numbers each, so that millions fit in memory. */
export class LatestByPath {
  /** How many entries have been noted. */
  size = 0;
  private rowOfPath = new PathIndex();
  private rows = new Uint32Array(ROW_WORDS * 256);

  static async load(scratch: Scratch, { name, size, salt, paths, slotBytes }: SavedLatest): Promise<LatestByPath> {
    const latest = new LatestByPath();
    const slots = new Uint32Array(slotBytes / Uint32Array.BYTES_PER_ELEMENT);
    latest.size = size;
    latest.rowOfPath = new PathIndex({ salt, count: paths, slots });
    latest.rows = new Uint32Array(ROW_WORDS * (size + 256));
    await scratch.fillLarge(`${name}-paths`, bytesOf(slots));
    await scratch.fillLarge(`${name}-rows`, latest.usedRows());
    return latest;
  }

  /** The index can be large, so it is stored again only if it has changed since `before`. */
  async save(scratch: Scratch, before?: SavedLatest): Promise<SavedLatest> {
    if (before?.size === this.size) return before;
    const name = `paths-${randomUUID()}`;
    const { salt, count, slots } = this.rowOfPath.save();
    await scratch.putLarge(`${name}-paths`, bytesOf(slots));
    await scratch.putLarge(`${name}-rows`, this.usedRows());
    return { name, size: this.size, salt, paths: count, slotBytes: slots.byteLength };
  }

  note({ index, entry, etag = '' }: EntryResult): void {
    if (!occupiesPath(entry.type, entry.error?.code)) return;
    this.rows = withRoom(this.rows, (this.size + 1) * ROW_WORDS);
    const { status, size = 0, crc32: crc = '0' } = entry;
    const sizeHigh = status === 'extracted' ? Math.floor(size / WORD) + 1 : 0;
    const row: Row = [index, sizeHigh, size % WORD, Number.parseInt(crc, 16), hashOf(etag)];
    this.rows.set(row, this.size * ROW_WORDS);
    this.rowOfPath.set(entry.path, this.size++);
  }

  get(path: string): Latest | undefined {
    const row = this.rowOfPath.get(path);
    if (row === undefined) return undefined;
    const word = (at: number): number => this.rows[row * ROW_WORDS + at] as number;
    const [index, sizeHigh, sizeLow, crc, etagHash]: Row = [word(0), word(1), word(2), word(3), word(4)];
    const object = sizeHigh === 0 ? undefined : { size: (sizeHigh - 1) * WORD + sizeLow, crc, etagHash };
    return { index, row, object };
  }

  private usedRows(): Uint8Array {
    return bytesOf(this.rows.subarray(0, this.size * ROW_WORDS));
  }
}
