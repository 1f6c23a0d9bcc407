// cpio. The quoted titles are sections of libarchive's manual page cpio(5). Each entry is a header, a name and data, and
// an entry called TRAILER!!! is the end.
import { damaged } from '../core/errors.js';
import type { EntryType, ReadContext } from '../core/format.js';
import { checkExpansion, overLimit } from '../core/limits.js';
import { unixTime } from '../core/times.js';
import { byteSum, checked } from './shared/checksums.js';
import { isPadded, reportEnd } from './shared/end.js';
import { type Found, untilNul } from './shared/entries.js';
import type { DataRange } from './shared/sequential.js';
import { type ForwardWindow, streamableFormat } from './shared/streamable.js';

interface Locator extends DataRange {
  /** The sum of the file's bytes, in the crc variant. */
  sum?: number;
}

interface Header {
  mode: number;
  seconds: number;
  nameBytes: number;
  size: number;
  sum?: number | undefined;
  /** Present if the file has several names that share one copy of its data: what they have in common, and how many. */
  links?: { key: string; count: number } | undefined;
}

interface Variant {
  magic: string;
  headerBytes: number;
  /** The name and the data are each padded to a multiple of this. */
  alignment: number;
  /** Undefined if a field is not a number. */
  parse(header: Buffer): Header | undefined;
}

const VARIANTS: readonly Variant[] = [
  { magic: '070701', headerBytes: 110, alignment: 4, parse: (header) => parseNew(header, false) },
  { magic: '070702', headerBytes: 110, alignment: 4, parse: (header) => parseNew(header, true) },
  { magic: '070707', headerBytes: 76, alignment: 1, parse: parsePortable },
  { magic: '\xc7\x71', headerBytes: 26, alignment: 2, parse: (header) => parseBinary((at) => header.readUInt16LE(at)) },
  { magic: '\x71\xc7', headerBytes: 26, alignment: 2, parse: (header) => parseBinary((at) => header.readUInt16BE(at)) },
];
/** By the mode's top four bits. POSIX reserves 9 for a contiguous file, and 0 is taken for a file too. */
const TYPES: Record<number, EntryType> = { 0: 'file', 4: 'directory', 8: 'file', 9: 'file', 10: 'symlink' };
const TRAILER = Buffer.from('TRAILER!!!');

/** The magic numbers are short, so the first header must also parse, and be followed by a name of its length. */
export function recognise(head: Buffer): boolean {
  const variant = variantOf(head);
  const header = variant && head.length > variant.headerBytes ? variant.parse(head) : undefined;
  if (!variant || !header || header.nameBytes < 2) return false;
  const name = head.subarray(variant.headerBytes, variant.headerBytes + header.nameBytes);
  const isBinary = variant.magic.length === 2;
  return isBinary ? name.indexOf(0) === header.nameBytes - 1 : name[header.nameBytes - 1] === 0;
}

export const format = streamableFormat<Locator>({
  name: 'cpio',
  headers,
  open: ({ sum }, { stored, from, notes }) =>
    sum === undefined ? stored(from) : checked(stored(from), { format: 'cpio', update: byteSum, expected: sum }, notes),
});

async function* headers(window: ForwardWindow, context: ReadContext): AsyncGenerator<Found<Locator>> {
  const links = new HardLinks();
  const variant = variantOf(await window.read(0, 6)) as Variant;
  const aligned = (offset: number): number => Math.ceil(offset / variant.alignment) * variant.alignment;
  for (let [at, count] = [0, 0]; ; ) {
    const bytes = await window.read(at, variant.headerBytes);
    const header = variantOf(bytes) === variant ? variant.parse(bytes) : undefined;
    if (!header) throw damaged('cpio', `no header stands at byte ${at}`);
    const { mode, nameBytes, size, sum } = header;
    if (nameBytes > context.limits.maxHeaderBytes) throw overLimit('has an overlong name', 'maxHeaderBytes');
    const stored = await window.read(at + variant.headerBytes, nameBytes);
    if (stored.at(-1) !== 0) throw damaged('cpio', `the name at byte ${at} has no end`);
    const name = Buffer.from(untilNul(stored));
    const nameEnd = at + variant.headerBytes + nameBytes;
    if (name.equals(TRAILER)) {
      yield* links.remaining();
      return reportEnd(context, 'cpio', await isPadded(window, nameEnd));
    }
    checkExpansion(context.limits, ++count, 0, 0);
    const start = aligned(nameEnd);
    const type = TYPES[(mode >> 12) & 0o17] ?? 'other';
    const found: Found<Locator> = {
      name,
      backslashes: false,
      type,
      size,
      modified: unixTime(header.seconds),
      mode: mode & 0o7777,
      isCut: start + size > window.size,
      // GNU cpio sums only regular files.
      locator: type === 'file' && sum !== undefined ? { range: [start, size], sum } : { range: [start, size] },
    };
    yield* links.add(found, type === 'file' ? header.links : undefined);
    at = aligned(start + size);
  }
}

function variantOf(bytes: Buffer): Variant | undefined {
  return VARIANTS.find(({ magic }) => bytes.toString('latin1', 0, magic.length) === magic);
}

/** "New ASCII Format" and "New CRC Format": 13 fields of eight hex digits. The CRC is really a sum of the bytes. */
function parseNew(header: Buffer, hasSum: boolean): Header | undefined {
  const text = header.toString('latin1', 6, 110);
  if (!/^[0-9a-f]+$/i.test(text)) return undefined;
  const field = (place: number): number => Number.parseInt(text.slice(place * 8, place * 8 + 8), 16);
  // The inode, mode, owner, group, count of links and time, and then the device.
  const links = field(4) > 1 ? { key: text.slice(0, 48) + text.slice(56, 72), count: field(4) } : undefined;
  const sum = hasSum ? field(12) : undefined;
  return { mode: field(1), seconds: field(5), size: field(6), nameBytes: field(11), sum, links };
}

/** "Portable ASCII Format", also called odc: fields of octal digits. Each hard link has its own copy of the data. */
function parsePortable(header: Buffer): Header | undefined {
  const text = header.toString('latin1', 0, 76);
  if (!/^[0-7]+$/.test(text)) return undefined;
  const field = (at: number, length: number): number => Number.parseInt(text.slice(at, at + length), 8);
  return { mode: field(18, 6), seconds: field(48, 11), nameBytes: field(59, 6), size: field(65, 11) };
}

/** "New Binary Format": 16-bit words in the writer's byte order, the higher of two first. Links are as in odc. */
function parseBinary(word: (at: number) => number): Header {
  const long = (at: number): number => word(at) * 0x10000 + word(at + 2);
  return { mode: word(6), seconds: long(16), nameBytes: word(20), size: long(22) };
}

interface LinkedFile {
  namesLeft: number;
  /** The entry that holds the data, once it has come. */
  holder?: Found<Locator>;
  /** The empty entries before that one. */
  waiting: Found<Locator>[];
}

/**
 * In the new formats, only one name of a hard-linked file has its data: the last, in what GNU cpio and bsdcpio write.
 * A link must come after its target, so the names before that one are held back until it has come.
 */
class HardLinks {
  private readonly files = new Map<string, LinkedFile>();
  /** The latest entry for each name that links may yet point to. */
  private readonly latest = new Map<string, Found<Locator>>();

  /** Gives the entries that are ready. */
  *add(found: Found<Locator>, links: Header['links']): Generator<Found<Locator>> {
    if (this.latest.size > 0) this.latest.delete(nameOf(found));
    if (!links) return yield found;
    const file = this.files.get(links.key) ?? { namesLeft: links.count, waiting: [] };
    this.files.set(links.key, file);
    if (found.size === 0) file.waiting.push(found);
    else {
      file.holder = found;
      this.latest.set(nameOf(found), found);
      yield found;
    }
    const { holder, waiting } = file;
    if (holder) for (const link of waiting.splice(0)) yield this.linkTo(holder, link);
    if (--file.namesLeft > 0) return;
    this.files.delete(links.key);
    if (holder) this.latest.delete(nameOf(holder));
    yield* waiting;
  }

  /** At the trailer, the names that no data came for are empty files. */
  *remaining(): Generator<Found<Locator>> {
    for (const { waiting } of this.files.values()) yield* waiting;
  }

  private linkTo(holder: Found<Locator>, link: Found<Locator>): Found<Locator> {
    const isReplaced = this.latest.get(nameOf(holder)) !== holder;
    const refusal = isReplaced
      ? damaged('cpio', "another entry has taken the name of a hard link's target")
      : undefined;
    return { ...link, type: 'hardlink', target: holder.name as Uint8Array, size: undefined, refusal };
  }
}

function nameOf({ name }: Found<Locator>): string {
  return (name as Buffer).toString('latin1');
}
