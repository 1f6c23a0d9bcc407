import { methodProblem } from '../../codecs/zip-methods.js';
import { ByteReader } from '../../core/byte-reader.js';
import { ArchiveError, truncated } from '../../core/errors.js';
import type { EntryInfo, EntryReader, OpenEntry, ReadContext } from '../../core/format.js';
import { checkExpansion, type Limits } from '../../core/limits.js';
import { TAIL_BYTES } from '../../core/probe.js';
import { NameDecoder, type SavedNames } from '../../names/decoder.js';
import { isRestPadded } from '../shared/end.js';
import { Content, restorable, type SavedContent, type ZipContext } from './content.js';
import { decodeName, describe, storedName } from './describe.js';
import { type Extent, ForwardData } from './descriptor.js';
import { EntryRanges, NumberList } from './directory.js';
import { watchForDocument } from './document.js';
import {
  emptyEntry,
  failedEntry,
  fitsWhole,
  StreamedEntry,
  unpackWhole,
  WholeEntry,
  type ZipEntry,
} from './entries.js';
import {
  AES_METHOD,
  CENTRAL_BYTES,
  centralHeaderLength,
  corrupt,
  END_BYTES,
  END_MARK,
  FLAG,
  type Header,
  LOCAL_BYTES,
  LOCAL_MARK,
  localHeaderLength,
  type Packing,
  parseCentralHeader,
  parseLocalHeader,
  RECORD_MARK,
  SIGNATURE,
  signatureAt,
  WRAP,
} from './records.js';
import { warningOfSurplus } from './surroundings.js';

export interface ForwardCheckpoint extends SavedNames {
  position: number;
  /** The totals of the entries that have been passed. */
  tally: EntryTotals;
  /** The entry in whose data `position` lies. */
  extent?: Extent | undefined;
  /** Present if that entry is being delivered, and not passed over. */
  inside?: { info: EntryInfo; content: SavedContent } | undefined;
}

/** The checkpoint as this build can use it: an entry that must be replayed moves the position back to its start. */
export async function restorableForward(saved: ForwardCheckpoint): Promise<ForwardCheckpoint> {
  const { extent, inside } = saved;
  if (!extent || !inside) return saved;
  const content = await restorable(inside.content, extent.packing.method, extent.dataStart);
  const position = content.resume?.decoder.inputPosition ?? saved.position;
  return { ...saved, position, inside: { ...inside, content } };
}

/**
 * Reads a zip from its local headers: a stream, or a file whose directory is missing. Modes, and so symlinks, are
 * only in the directory, so a symlink comes out as a file that holds its target.
 */
export class ForwardReader implements EntryReader {
  private readonly shared: ZipContext;
  private readonly notePath: (path: string) => void;
  private tally: EntryTotals;
  private data: ForwardData | undefined;
  private current: ZipEntry | undefined;
  private resumed: ForwardCheckpoint['inside'];
  private outcome: { error?: unknown } | undefined;

  static async open(
    chunks: AsyncIterable<Uint8Array>,
    context: ReadContext,
    saved?: ForwardCheckpoint,
  ): Promise<ForwardReader> {
    const names = await NameDecoder.open(context, saved ?? {});
    return new ForwardReader(new ByteReader(chunks, saved?.position), names, context, saved);
  }

  private constructor(
    private readonly input: ByteReader,
    private readonly names: NameDecoder,
    context: ReadContext,
    saved?: ForwardCheckpoint,
  ) {
    this.shared = { context };
    this.notePath = watchForDocument(context);
    this.tally = saved?.tally ?? { count: 0, crcs: 0 };
    this.data = saved?.extent && new ForwardData(input, saved.extent);
    this.resumed = saved?.inside;
  }

  get position(): number {
    return this.input.position;
  }

  async advance(): Promise<boolean> {
    this.shared.context.signal?.throwIfAborted();
    if (this.resumed) return false;
    await this.current?.close();
    this.current = undefined;
    if (await this.data?.pass()) return true;
    this.leaveData();
    return false;
  }

  async next(): Promise<OpenEntry | undefined> {
    if (this.outcome?.error) throw this.outcome.error;
    if (this.outcome) return undefined;
    try {
      while (await this.advance());
      this.current = this.resume() ?? (await this.openNext());
      if (!this.current) this.outcome = {};
      return this.current;
    } catch (error) {
      this.outcome = { error };
      throw error;
    }
  }

  async checkpoint(): Promise<ForwardCheckpoint> {
    const content = this.current?.save();
    const inside = this.current && content ? { info: this.current.info, content } : this.resumed;
    // A decoder reads ahead until it is closed.
    await this.current?.close();
    if (!inside && this.data?.sums) this.leaveData();
    const extent = this.data?.save();
    const position = inside ? (inside.content.resume?.decoder.inputPosition ?? extent?.dataStart) : undefined;
    return { position: position ?? this.position, tally: this.tally, ...this.names.save(), extent, inside };
  }

  async close(): Promise<void> {
    await this.current?.close();
    await this.input.close();
  }

  private leaveData(): void {
    if (this.data) this.tally = addToTotals(this.tally, this.data.sums?.crc32);
    this.data = undefined;
  }

  private resume(): ZipEntry | undefined {
    const { resumed, data } = this;
    this.resumed = undefined;
    return resumed && data && this.stream(resumed.info, data, resumed.content);
  }

  private stream(info: EntryInfo, data: ForwardData, saved?: SavedContent): ZipEntry {
    return new StreamedEntry(
      info,
      async () => new Content(data.open(), data.save().packing, this.shared, saved),
      saved,
    );
  }

  private async openNext(): Promise<ZipEntry | undefined> {
    const { input, shared, tally } = this;
    const header = await nextHeader(input);
    if (!header) {
      await verifyDirectory(input, tally, shared.context.limits);
      if (await isRestPadded(input)) shared.context.reachedEnd?.();
      else shared.context.warn(warningOfSurplus(await input.peek(8)));
      return undefined;
    }
    checkExpansion(shared.context.limits, tally.count + 1, 0, input.position);
    const info = describe(
      header,
      tally.count,
      await decodeName(header, this.names, () => namesAhead(input)),
      this.names,
    );
    this.notePath(info.path);
    const packing = packingOf(header);
    if (packing.size === undefined) delete info.size;
    if (packing.compressedSize === undefined) {
      delete info.compressedSize;
      delete info.crc32;
    }
    this.data = new ForwardData(input, { packing, dataStart: input.position, zip64: header.zip64 });
    if (info.type !== 'file' || info.problem) return emptyEntry(info);
    if (packing.compressedSize === 0) await verifyEmpty(input);
    if (!fitsWhole(packing)) return this.stream(info, this.data);
    try {
      const packed = await input.read(header.compressedSize, "an entry's data");
      return new WholeEntry(info, () => unpackWhole(packed, packing, shared), packing.crc32);
    } catch (error) {
      return failedEntry(info, error);
    }
  }
}

/** Undefined where the directory begins. */
async function nextHeader(input: ByteReader): Promise<Header | undefined> {
  while ((await findRecord(input)) === SIGNATURE.local) {
    const header = await readHeader(input);
    // Android's build tools fill the holes in an APK with empty, nameless entries that the directory leaves out.
    if (header.name.length > 0 || header.compressedSize > 0 || header.flags & FLAG.descriptor) return header;
  }
  return undefined;
}

async function readHeader(input: ByteReader): Promise<Header> {
  const fixed = await input.read(LOCAL_BYTES, "an entry's header");
  input.unread(fixed);
  const header = parseLocalHeader(await input.read(localHeaderLength(fixed), "an entry's header"));
  if (!(header.flags & FLAG.maskedHeader && header.flags & FLAG.strongEncryption)) return header;
  const message =
    "The zip's directory is under PKWARE strong encryption, which is not supported. Ask the sender to use WinZip AES.";
  throw new ArchiveError('unsupported', message);
}

/** With a descriptor, the header's sizes are ignored. Shrink, reduce and implode have no end mark, and need the size. */
function packingOf({ method, flags, aesStrength, dosTime, crc32, size, compressedSize }: Header): Packing {
  const packing = { method, flags, aesStrength, dosTime };
  if (!(flags & FLAG.descriptor)) return { ...packing, crc32, size, compressedSize };
  const endsBySize = method >= 1 && method <= 6;
  return endsBySize && size > 0 ? { ...packing, size } : packing;
}

/** How far to look past a self-extractor's program, an APK's signing block or damage, and ahead for names. */
const REACH_BYTES = 4 << 20;
const STEP_BYTES = 64 << 10;
const NEWEST_VERSION = 63;
const LONGEST_LIKELY_NAME = 4096;
const RECORDS: readonly number[] = [SIGNATURE.local, SIGNATURE.central, SIGNATURE.end64, SIGNATURE.end];

/** A summary of the entries, to compare with the directory. */
interface EntryTotals {
  count: number;
  /** The sum of their CRCs, in 32 bits. */
  crcs: number;
}

function addToTotals({ count, crcs }: EntryTotals, crc32 = 0): EntryTotals {
  return { count: count + 1, crcs: (crcs + crc32) >>> 0 };
}

/** Moves to the next record, passing over bytes that belong to no record, and gives its signature. */
async function findRecord(input: ByteReader): Promise<number> {
  const start = input.position;
  const signature = signatureAt(await input.peek(4), 0);
  if (RECORDS.includes(signature)) return signature;
  while (input.position - start < REACH_BYTES) {
    const bytes = await input.readUpTo(STEP_BYTES);
    const last = bytes.length - LOCAL_BYTES;
    for (let at = bytes.indexOf(RECORD_MARK); at >= 0 && at <= last; at = bytes.indexOf(RECORD_MARK, at + 2)) {
      if (!isLikelyHeader(bytes, at)) continue;
      input.unread(bytes.subarray(at));
      return signatureAt(bytes, at);
    }
    if (bytes.length < STEP_BYTES) throw bytes.includes(END_MARK) ? noRecord(start) : noDirectory();
    input.unread(bytes.subarray(last + 1));
  }
  throw noRecord(start);
}

function isLikelyHeader(bytes: Buffer, at: number): boolean {
  const signature = signatureAt(bytes, at);
  if (signature !== SIGNATURE.local && signature !== SIGNATURE.central) return false;
  const version = at + (signature === SIGNATURE.local ? 4 : 6);
  const method = bytes.readUInt16LE(version + 4);
  if (bytes.readUInt8(version) > NEWEST_VERSION || (method !== AES_METHOD && methodProblem(method))) return false;
  const nameLength = bytes.readUInt16LE(version + 22);
  return nameLength > 0 && nameLength <= LONGEST_LIKELY_NAME;
}

/** A writer that was stopped leaves zeros for its last entry's sizes and CRC, which would pass for an empty file. */
async function verifyEmpty(input: ByteReader): Promise<void> {
  const next = signatureAt(await input.peek(4), 0);
  if (next !== SIGNATURE.descriptor && !RECORDS.includes(next)) throw truncated('an entry that was never finished');
}

/** The names in the local headers that lie a little ahead. */
async function* namesAhead(input: ByteReader): AsyncGenerator<Buffer> {
  const bytes = await input.peek(REACH_BYTES);
  for (let at = bytes.indexOf(LOCAL_MARK); at >= 0 && at + LOCAL_BYTES <= bytes.length; ) {
    const end = at + localHeaderLength(bytes, at);
    const header = end <= bytes.length && isLikelyHeader(bytes, at) ? parseLocalHeader(bytes, at) : undefined;
    if (header) yield storedName(header);
    at = bytes.indexOf(LOCAL_MARK, header ? end + header.compressedSize : at + 4);
  }
}

/** Reads the directory and the end record, which must agree with the entries that came before. */
async function verifyDirectory(input: ByteReader, seen: EntryTotals, limits: Limits): Promise<void> {
  const start = input.position;
  const [ranges, crcs] = [new EntryRanges(), new NumberList()];
  let listed: EntryTotals = { count: 0, crcs: 0 };
  while (signatureAt(await input.peek(4), 0) === SIGNATURE.central) {
    const fixed = await input.read(CENTRAL_BYTES, 'its directory');
    input.unread(fixed);
    const {
      disk,
      offset,
      name,
      crc32 = 0,
    } = parseCentralHeader(await input.read(centralHeaderLength(fixed), 'its directory'));
    listed = addToTotals(listed, crc32);
    checkExpansion(limits, listed.count, 0, 0);
    const at = disk * WRAP + offset;
    ranges.add(at, at + 1, name.toString('latin1'));
    crcs.push(crc32);
  }
  await verifyEnd(input, listed.count, input.position - start);
  // An entry that the directory lists twice has been given once.
  for (const index of listed.count > seen.count ? ranges.compare().repeats : []) {
    listed = { count: listed.count - 1, crcs: (listed.crcs - (crcs.values[index] as number)) >>> 0 };
  }
  if (listed.count !== seen.count)
    throw corrupt(`it holds ${seen.count} entries, but its directory lists ${listed.count}`);
  if (listed.crcs !== seen.crcs) throw corrupt('its directory gives other CRCs than its entries do');
}

/** Leaves the input after the record's comment. */
async function verifyEnd(input: ByteReader, count: number, directoryBytes: number): Promise<void> {
  const position = input.position;
  const rest = await input.readUpTo(TAIL_BYTES);
  // An end record whose signature is damaged is still known by its count and its directory's size.
  const fits = rest.length >= END_BYTES && rest.readUInt16LE(10) === count && rest.readUInt32LE(12) === directoryBytes;
  const end = fits && count > 0 ? 0 : rest.indexOf(END_MARK);
  if (end < 0 && rest.length === TAIL_BYTES) throw noRecord(position);
  if (end < 0) throw truncated('its directory');
  input.unread(rest.subarray(end));
  const record = await input.read(END_BYTES, 'its end record');
  // Only the count tells an empty zip from one that has lost everything but its end record.
  const claimed = record.readUInt16LE(10);
  if (count === 0 && claimed > 0) throw corrupt(`its end record counts ${claimed} entries, but its directory has 0`);
  // The comment may be shorter than it says, which harms no entry.
  await input.readUpTo(record.readUInt16LE(20));
}

function noRecord(position: number): ArchiveError {
  return corrupt(`no entry or directory begins at byte ${position}`);
}

function noDirectory(): ArchiveError {
  return new ArchiveError('truncated', 'The zip ends before its directory. Ask the sender for a complete copy.');
}
