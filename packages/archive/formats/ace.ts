// ACE, after "Technical information of the archiver ACE v1.2". Only stored files are read. It has no end marker.
import { crc32 } from '../core/crc32.js';
import { type ArchiveError, checkSum, damaged, unsupported } from '../core/errors.js';
import { Fields } from '../core/fields.js';
import type { ReadContext } from '../core/format.js';
import { dosTime } from '../core/times.js';
import type { HeaderWindow } from '../sources/range-cache.js';
import { isPadded, isPaddedFromHeader, reportEnd } from './shared/end.js';
import { type Found, untilNul } from './shared/entries.js';
import { type DataRange, sequentialFormat } from './shared/sequential.js';

const TYPE = { main: 0, file: 1, largeFile: 3 };
const FLAG = { hasData: 1, large: 4, volume: 0x800, split: 0x3000, encrypted: 0x4000 };
const METHODS = ['stored', 'lz77', 'blocked'];
const DIRECTORY = 0x10;
const SPLIT = 'an ACE archive in several volumes';

/** The signature must lie in a header of type 0, the main header. */
export const recognise = (head: Buffer): boolean => head[4] === 0;

export const format = sequentialFormat({ name: 'ACE', headers });

async function* headers(window: HeaderWindow, context: ReadContext): AsyncGenerator<Found<DataRange>> {
  let isVolume = false;
  let at = 0;
  // An archive ends after a whole entry, and never with its main header alone.
  for (let count = 0; count < 2 || !(await isPaddedFromHeader(window, at)); count++) {
    const lead = await window.read(at, 4);
    const fields = new Fields(await window.read(at + 4, lead.readUInt16LE(2)), 'ACE');
    // ACE leaves out the CRC's last inversion.
    checkSum('ACE', "a header's CRC", ~crc32(fields.bytes) & 0xffff, lead.readUInt16LE(0), damaged);
    const [type, flags] = [fields.u8(), fields.u16()];
    // A second main header begins another archive.
    if (type === TYPE.main && count > 0) break;
    const readSize = (): number => (flags & FLAG.large ? fields.u64() : fields.u32());
    const start = at + 4 + fields.bytes.length;
    const packed = flags & FLAG.hasData ? readSize() : 0;
    at = start + packed;
    if (type === TYPE.main) isVolume = (flags & FLAG.volume) !== 0;
    if (type !== TYPE.file && type !== TYPE.largeFile) continue;
    const [size, time, attributes, crc] = [readSize(), fields.u32(), fields.u32(), ~fields.u32() >>> 0];
    const [number = 0] = fields.take(6);
    const method = METHODS[number] ?? `${number}`;
    const isDirectory = (attributes & DIRECTORY) !== 0;
    yield {
      name: untilNul(fields.take(fields.u16())),
      backslashes: true,
      host: 'dos',
      type: isDirectory ? 'directory' : 'file',
      size,
      compressedSize: packed,
      crc32: crc,
      method,
      modified: dosTime(time),
      isCut: at > window.size,
      refusal: isDirectory ? undefined : refuse(flags, method),
      locator: { range: [start, packed] },
    };
  }
  if (isVolume) throw unsupported(SPLIT);
  reportEnd(context, 'ACE', await isPadded(window, at));
}

function refuse(flags: number, method: string): ArchiveError | undefined {
  if (flags & FLAG.encrypted) return unsupported("ACE's encryption");
  if (flags & FLAG.split) return unsupported(SPLIT);
  return method === 'stored' ? undefined : unsupported(`the ACE method ${method}`);
}
