import type { ByteReader } from '../../core/byte-reader.js';
import { discard, isFault, ORDINARY_HEADER_BYTES } from '../../core/discards.js';
import { asProblem } from '../../core/errors.js';
import type { EntryReader, ListedEntry, OpenEntry, ReadContext } from '../../core/format.js';
import { checkLinkTarget } from '../../core/limits.js';
import type { ByteSource, Range } from '../../core/source.js';
import { NameDecoder } from '../../names/decoder.js';
import { RangeReader } from '../../sources/range-reader.js';
import { Content, dataBefore, restorable, type SavedContent, type ZipContext } from './content.js';
import {
  emptyEntry,
  failedEntry,
  fitsWhole,
  StreamedEntry,
  unpackWhole,
  WholeEntry,
  type ZipEntry,
} from './entries.js';
import { locatorOf, packingOf } from './list.js';
import { corrupt, FLAG, LOCAL_BYTES, localHeaderLength, type Packing, SIGNATURE, signatureAt } from './records.js';

export interface ListedCheckpoint {
  /** The next entry's place, in the order of the entries' data. */
  next: number;
  inside?: { dataStart: number; content: SavedContent };
}

/** Reads listed entries in the order of their data, with one request for each run of neighbours. */
export class ListedReader implements EntryReader {
  private readonly entries: ListedEntry[];
  /** For each entry, an upper bound for the end of its data. */
  private readonly ends: number[];
  private readonly shared: ZipContext;
  private upcoming: ListedCheckpoint;
  private current: ZipEntry | undefined;
  private dataStart = 0;
  private input: ByteReader | undefined;
  private readonly ranges: RangeReader;
  private names: NameDecoder | undefined;

  constructor(
    source: ByteSource,
    entries: readonly ListedEntry[],
    context: ReadContext,
    saved: ListedCheckpoint = { next: 0 },
  ) {
    this.entries = entries.toSorted((a, b) => locatorOf(a)[0] - locatorOf(b)[0]);
    this.ends = endsOf(this.entries);
    this.shared = { context };
    this.upcoming = saved;
    const ranges = this.entries.flatMap((entry, place): Range[] => {
      const [offset] = locatorOf(entry);
      return place >= saved.next && hasContent(entry) ? [[offset, (this.ends[place] as number) - offset]] : [];
    });
    this.ranges = new RangeReader(source, ranges, 1);
  }

  get position(): number {
    return this.input?.position ?? 0;
  }

  async next(): Promise<OpenEntry | undefined> {
    this.shared.context.signal?.throwIfAborted();
    await this.current?.close();
    this.current = undefined;
    const { next, inside } = this.upcoming;
    const entry = this.entries[next];
    if (!entry) return undefined;
    this.current = await this.open(entry, next, inside);
    this.upcoming = { next: next + 1 };
    return this.current;
  }

  async checkpoint(): Promise<ListedCheckpoint> {
    const content = this.current?.save();
    return content ? { next: this.upcoming.next - 1, inside: { dataStart: this.dataStart, content } } : this.upcoming;
  }

  async close(): Promise<void> {
    await this.current?.close();
    await this.ranges.close();
  }

  private async open(entry: ListedEntry, place: number, inside: ListedCheckpoint['inside']): Promise<ZipEntry> {
    if (inside) this.dataStart = inside.dataStart;
    if (!hasContent(entry)) return emptyEntry(entry);
    if (entry.type === 'symlink') return emptyEntry(await this.withTarget(entry, place));
    if (inside || !fitsWhole(packingOf(entry, 0))) {
      return new StreamedEntry(entry, () => this.openContent(entry, place, inside?.content), inside?.content);
    }
    try {
      const [input, packing] = await this.skipLocalHeader(entry, place);
      const packed = await input.read(entry.compressedSize ?? 0, "an entry's data");
      return new WholeEntry(entry, () => unpackWhole(packed, packing, this.shared), packing.crc32);
    } catch (error) {
      return failedEntry(entry, error);
    }
  }

  private async openContent(entry: ListedEntry, place: number, stored?: SavedContent): Promise<Content> {
    const saved = stored && (await restorable(stored, packingOf(entry, 0).method, this.dataStart));
    const [input, packing] = saved?.resume
      ? [await this.seek(saved.resume.decoder.inputPosition), packingOf(entry, 0)]
      : await this.skipLocalHeader(entry, place);
    return new Content(dataBefore(input, this.dataStart + (entry.compressedSize ?? 0)), packing, this.shared, saved);
  }

  /** A symlink's target is its content. */
  private async withTarget(entry: ListedEntry, place: number): Promise<ListedEntry> {
    const { context } = this.shared;
    const chunks: Uint8Array[] = [];
    const link = new StreamedEntry(entry, () => this.openContent(entry, place));
    try {
      checkLinkTarget(packingOf(entry, 0).mayWrap ? undefined : entry.size, context.limits);
      discard(context, (entry.size ?? 0) - ORDINARY_HEADER_BYTES);
      for (let chunk = await link.read(); chunk; chunk = await link.read()) chunks.push(chunk);
    } catch (error) {
      if (!isFault(error)) throw error;
      return { ...entry, problem: asProblem(error) };
    }
    this.names ??= await NameDecoder.open(context);
    const marked = (locatorOf(entry)[3] & FLAG.utf8) !== 0;
    return { ...entry, linkTarget: this.names.decodeText(Buffer.concat(chunks), marked) };
  }

  private async skipLocalHeader(entry: ListedEntry, place: number): Promise<[ByteReader, Packing]> {
    const input = await this.seek(locatorOf(entry)[0]);
    const header = await input.readUpTo(LOCAL_BYTES);
    this.dataStart = dataStartOf(entry, header, this.ends[place] as number);
    await input.skip(this.dataStart - input.position, "an entry's header");
    return [input, packingOf(entry, header.readUInt32LE(10))];
  }

  private async seek(position: number): Promise<ByteReader> {
    this.input = await this.ranges.seek(position);
    return this.input;
  }
}

/**
 * Where an entry's data begins, from its local header (APPNOTE 4.3.7). Only the header's lengths are used: writers that
 * stream leave its sizes zero, and zipalign makes its extra fields longer than the directory's.
 */
export function dataStartOf(entry: ListedEntry, header: Buffer, end: number): number {
  const [offset] = locatorOf(entry);
  if (header.length < LOCAL_BYTES || signatureAt(header, 0) !== SIGNATURE.local) {
    throw corrupt(`its directory points to byte ${offset}, where no entry begins`);
  }
  // Zeros in place of the sizes and CRC would pass for an empty file.
  if (entry.compressedSize === 0 && header.readUInt32LE(14) !== 0) {
    throw corrupt(`the entry at byte ${offset} has content, but its directory says that it is empty`);
  }
  const start = offset + localHeaderLength(header);
  if (start + (entry.compressedSize ?? 0) > end) throw corrupt(`the entry at byte ${offset} overlaps what follows it`);
  return start;
}

/** Takes entries in the order of their data. None may reach into the next one that begins elsewhere. */
function endsOf(entries: readonly ListedEntry[]): number[] {
  let [current, following] = [Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY];
  const ends = entries.toReversed().map((entry) => {
    const [offset, end] = locatorOf(entry);
    if (offset < current) [current, following] = [offset, current];
    return Math.min(end, following);
  });
  return ends.reverse();
}

function hasContent({ type, problem }: ListedEntry): boolean {
  return !problem && (type === 'file' || type === 'symlink');
}
