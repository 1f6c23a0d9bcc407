// ARJ, as its TECHNOTE.TXT describes it: a main header, and then a local file header and data for each entry.
import { crc32 } from '../core/crc32.js';
import { type ArchiveError, checkSum, damaged, unsupported } from '../core/errors.js';
import { Fields, littleEndian } from '../core/fields.js';
import type { EntryType, ReadContext } from '../core/format.js';
import type { Range } from '../core/source.js';
import { dosTime, unixTime } from '../core/times.js';
import type { HeaderWindow } from '../sources/range-cache.js';
import type { Located } from './shared/driver.js';
import { endsAt, reportEnd } from './shared/end.js';
import type { Found } from './shared/entries.js';
import { type DataRange, sequentialFormat } from './shared/sequential.js';

interface Locator extends DataRange {
  method: number;
}

const MARKER = 0xea60;
const FIXED_BYTES = 30;
const END_MARKER_BYTES = 4;
/** Old and new versions mark a secured archive with different bits. */
const FLAG = { garbled: 1, continues: 4, continued: 8, secured: 0x42 };
const MAIN_HEADER = 2;
const TYPES: Record<number, EntryType> = { 0: 'file', 1: 'file', 3: 'directory' };
const UNIX = 2;
const SPLIT = 'an ARJ archive in several volumes';

/** The marker is only two bytes, so the first header must also match its CRC. */
export function recognise(head: Buffer): boolean {
  const end = head.length >= 4 ? 4 + head.readUInt16LE(2) : 0;
  return end > 4 && end + 4 <= head.length && crc32(head.subarray(4, end)) === head.readUInt32LE(end);
}

export const format = sequentialFormat<Locator>({
  name: 'ARJ',
  headers,
  sevenZip: { type: 'ARJ', image, decodes: ({ locator }) => locator.method !== 0 },
});

async function* headers(window: HeaderWindow, context: ReadContext): AsyncGenerator<Found<Locator>> {
  const main = await readHeader(window, 0);
  let at = main?.end ?? 0;
  for (let header = main && (await readHeader(window, at)); header; header = await readHeader(window, at)) {
    const { fields, end } = header;
    const [nameAt = 0, , , system, flags = 0, method = 0, type = 0] = fields.take(8);
    const [time, packed, size, crc] = [fields.u32(), fields.u32(), fields.u32(), fields.u32(), fields.u16()];
    const mode = fields.u16();
    fields.skip(nameAt - fields.at);
    yield {
      name: fields.text(),
      backslashes: system !== UNIX,
      host: system === UNIX ? 'unix' : 'dos',
      type: TYPES[type] ?? 'other',
      size,
      compressedSize: packed,
      crc32: crc,
      method: method === 0 ? 'stored' : `arj${method}`,
      modified: system === UNIX ? unixTime(time) : dosTime(time),
      mode: system === UNIX ? mode & 0o7777 : undefined,
      isCut: end + packed > window.size,
      refusal: refuse(flags, method),
      locator: { range: [end, packed], method },
    };
    at = end + packed;
  }
  if ((main?.fields.bytes[4] ?? 0) & FLAG.continues) throw unsupported(SPLIT);
  reportEnd(context, 'ARJ', await endsAt(window, at + END_MARKER_BYTES, main && envelopeOf(main.fields.bytes)));
}

/** Where the main header says that the security envelope lies. */
function envelopeOf(main: Buffer): Range | undefined {
  const isSecured = main.length >= FIXED_BYTES && (main.readUInt8(4) & FLAG.secured) !== 0;
  return isSecured ? [main.readUInt32LE(20), main.readUInt16LE(26)] : undefined;
}

function refuse(flags: number, method: number): ArchiveError | undefined {
  if (flags & FLAG.garbled) return unsupported("ARJ's encryption");
  if (flags & (FLAG.continues | FLAG.continued)) return unsupported(SPLIT);
  return method > 4 ? unsupported(`ARJ method ${method}`) : undefined;
}

/** The main header and a local file header have the same frame. Undefined at the end marker. */
async function readHeader(window: HeaderWindow, start: number): Promise<{ fields: Fields; end: number } | undefined> {
  if ((await window.read(start, 2)).readUInt16LE() !== MARKER)
    throw damaged('ARJ', 'a header is not where it should be');
  let basic: Buffer | undefined;
  // The basic header, then any extended ones, each with a length and a CRC, and then a length of zero.
  for (let at = start + 2; ; ) {
    const length = (await window.read(at, 2)).readUInt16LE();
    if (length === 0) return basic && { fields: new Fields(basic, 'ARJ'), end: at + 2 };
    const part = await window.read(at + 2, length + 4);
    checkSum('ARJ', "a header's CRC", crc32(part.subarray(0, length)), part.readUInt32LE(length), damaged);
    basic ??= part.subarray(0, length);
    at += 2 + part.length;
  }
}

/** The entries as an ARJ for 7-Zip, which checks each CRC-32 too. */
function* image(entries: Located<Locator>[]): Generator<Uint8Array | Range> {
  const header = (name: string, type: number, method: number, sizesAndCrc: number[]): Buffer => {
    const fixed = [
      Buffer.of(FIXED_BYTES, 1, 1, 0, 0, method, type),
      Buffer.alloc(5),
      ...sizesAndCrc.map((value) => littleEndian(value, 4)),
    ];
    const basic = Buffer.concat([Buffer.concat(fixed, FIXED_BYTES), Buffer.from(`${name}\0\0`)]);
    return Buffer.concat([
      littleEndian(MARKER, 2),
      littleEndian(basic.length, 2),
      basic,
      littleEndian(crc32(basic), 6),
    ]);
  };
  yield header('archive', MAIN_HEADER, 0, []);
  for (const [place, { size = 0, crc32: crc = 0, locator }] of entries.entries()) {
    yield header(`${place}`, 0, locator.method, [locator.range[1], size, crc]);
    yield locator.range;
  }
  yield littleEndian(MARKER, 4);
}
