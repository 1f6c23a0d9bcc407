// LZH, with the header levels 0 to 2 that header.doc of LHa for UNIX describes.
import { checkSum, damaged, unsupported } from '../core/errors.js';
import { Fields, littleEndian } from '../core/fields.js';
import type { ReadContext } from '../core/format.js';
import { overLimit } from '../core/limits.js';
import type { Range } from '../core/source.js';
import { dosTime, unixTime } from '../core/times.js';
import type { HeaderWindow } from '../sources/range-cache.js';
import { byteSum, crc16 } from './shared/checksums.js';
import type { Located } from './shared/driver.js';
import { isPadded, reportEnd } from './shared/end.js';
import { type Found, untilNul } from './shared/entries.js';
import { type DataRange, sequentialFormat } from './shared/sequential.js';

interface Locator extends DataRange {
  crc: number;
}

interface Header {
  method: string;
  packed: number;
  size: number;
  crc: number;
  modified: string | undefined;
  mode?: number;
  name: Buffer;
  folder?: Buffer;
  /** Where the data begins. */
  end: number;
}

const COMMON_BYTES = 21;
const STORED = ['lh0', 'lz4', 'pm0'];
const COMPRESSED = ['lh4', 'lh5', 'lh6', 'lh7'];
const EXTENSION = { crc: 0, name: 1, folder: 2, mode: 0x50, time: 0x54 };
const SEPARATOR = 0xff;
/** The system of OS-9/68000, in a header of level 2. Its modes are not those of Unix. */
const OS9 = 0x4b;

/** The first header must name a known method, and a header level up to 3. */
export function recognise(head: Buffer): boolean {
  return /^-(lh[0-9dx]|lz[45s]|pm[0-2])-$/.test(head.toString('latin1', 2, 7)) && (head[20] ?? 4) <= 3;
}

// Stored entries go through 7-Zip too, which checks their CRC-16.
export const format = sequentialFormat<Locator>({
  name: 'LZH',
  headers,
  sevenZip: { type: 'LZH', image, decodes: () => true },
});

async function* headers(window: HeaderWindow, context: ReadContext): AsyncGenerator<Found<Locator>> {
  let at = 0;
  while (!(await isEnd(window, at))) {
    const { method, packed, size, crc, modified, mode, name, folder, end } = await readHeader(window, at, context);
    const joined = Buffer.concat(folder?.length ? [folder, Buffer.of(SEPARATOR), name] : [name]);
    const path = joined.map((byte) => (byte === SEPARATOR ? 0x2f : byte));
    // LHa for UNIX stores a symlink as a folder called "name|target".
    const bar = (mode ?? 0) >> 12 === 0o12 ? path.indexOf(0x7c) : -1;
    const isKnown = method === 'lhd' || STORED.includes(method) || COMPRESSED.includes(method);
    at = end + packed;
    yield {
      name: bar < 0 ? path : path.subarray(0, bar),
      target: bar < 0 ? undefined : path.subarray(bar + 1),
      backslashes: true,
      host: mode === undefined ? undefined : 'unix',
      type: bar >= 0 ? 'symlink' : method === 'lhd' ? 'directory' : 'file',
      size,
      compressedSize: packed,
      method: STORED.includes(method) ? 'stored' : method,
      modified,
      mode: mode && mode & 0o7777,
      isCut: at > window.size,
      refusal: isKnown ? undefined : unsupported(`the LZH method ${JSON.stringify(method)}`),
      locator: { range: [end, packed], crc },
    };
  }
  reportEnd(context, 'LZH', await isPadded(window, at + 1));
}

/** A zero ends the archive, unless a method follows it: then it is the low byte of a header's length. */
async function isEnd(window: HeaderWindow, at: number): Promise<boolean> {
  if ((await window.read(at, 1))[0] !== 0) return false;
  return at + COMMON_BYTES > window.size || !/^-...-$/.test((await window.read(at + 2, 5)).toString('latin1'));
}

async function readHeader(window: HeaderWindow, start: number, { limits }: ReadContext): Promise<Header> {
  const common = await window.read(start, COMMON_BYTES);
  const level = common.readUInt8(20);
  if (level > 2)
    throw level === 3 ? unsupported('LZH headers of level 3') : damaged('LZH', 'a header has no known level');
  const isOs9 = level === 2 && (await window.read(start + 23, 1))[0] === OS9;
  const headerBytes = level === 2 ? common.readUInt16LE(0) : common.readUInt8(0) + 2;
  const fields = new Fields(await window.read(start, headerBytes), 'LZH');
  fields.skip(COMMON_BYTES);
  if (level < 2) checkSum('LZH', "a header's checksum", headerSum(fields.bytes), common.readUInt8(1), damaged);
  const header: Header = {
    method: common.toString('latin1', 3, 6),
    packed: common.readUInt32LE(7),
    size: common.readUInt32LE(11),
    modified: (level === 2 ? unixTime : dosTime)(common.readUInt32LE(15)),
    // LhA on the Amiga stores a file's comment after its name and a NUL.
    name: untilNul(fields.take(level === 2 ? 0 : fields.u8())),
    crc: fields.u16(),
    end: start + fields.bytes.length,
  };
  if (level === 0) {
    // LHa for UNIX adds "U", a version, the time and the mode.
    if (fields.left >= 8 && fields.take(2).toString('latin1', 0, 1) === 'U') {
      [header.modified, header.mode] = [unixTime(fields.u32()), fields.u16()];
    }
    return header;
  }

  // Each extension ends with the length of the next. Level 1 counts them as data.
  let at = level === 1 ? header.end : start + 26;
  let crcAt: number | undefined;
  const nextLength = async (): Promise<number> => (await window.read(at - 2, 2)).readUInt16LE();
  for (let length = await nextLength(); length > 0; at += length, length = await nextLength()) {
    if (at + length - start > limits.maxHeaderBytes) throw overLimit('has an overlong header', 'maxHeaderBytes');
    const extension = new Fields((await window.read(at, length)).subarray(0, -2), 'LZH');
    const type = extension.u8();
    if (type === EXTENSION.crc) crcAt = at - start + extension.skip(2);
    else if (type === EXTENSION.name) header.name = untilNul(extension.take(extension.left));
    else if (type === EXTENSION.folder) header.folder = untilNul(extension.take(extension.left));
    else if (type === EXTENSION.mode && !isOs9) header.mode = extension.u16();
    else if (type === EXTENSION.time) header.modified = unixTime(extension.u32());
  }
  if (level === 1) [header.packed, header.end] = [header.packed - (at - header.end), at];
  // LHA for OS-9/68000 leaves the two bytes of the length itself out of a header's length.
  if (isOs9 && at === header.end + 2) header.end = at;
  if (header.packed < 0 || at > header.end) throw damaged('LZH', 'a header is longer than it says');
  if (crcAt !== undefined) {
    const whole = Buffer.from(await window.read(start, header.end - start));
    const expected = whole.readUInt16LE(crcAt);
    checkSum('LZH', "a header's CRC", crc16(whole.fill(0, crcAt, crcAt + 2)), expected, damaged);
  }
  return header;
}

function headerSum(header: Buffer): number {
  return byteSum(header.subarray(2)) & 0xff;
}

/** The entries as an LZH of level 0 for 7-Zip. */
function* image(entries: Located<Locator>[]): Generator<Uint8Array | Range> {
  for (const [place, { method, size = 0, locator }] of entries.entries()) {
    const name = Buffer.from(`${place}`);
    const header = Buffer.concat([
      Buffer.from(`\0\0-${method === 'stored' ? 'lh0' : method}-`),
      littleEndian(locator.range[1], 4),
      littleEndian(size, 10),
      Buffer.of(name.length),
      name,
      littleEndian(locator.crc, 2),
    ]);
    header.set([header.length - 2, headerSum(header)]);
    yield header;
    yield locator.range;
  }
  yield Buffer.of(0);
}
