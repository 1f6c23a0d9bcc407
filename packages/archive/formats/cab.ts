// Microsoft's cabinet. Section numbers are those of [MS-CAB].
import { damaged, truncated, unsupported } from '../core/errors.js';
import { Fields, littleEndian } from '../core/fields.js';
import type { ReadContext } from '../core/format.js';
import type { Range } from '../core/source.js';
import { dosTime } from '../core/times.js';
import type { HeaderWindow } from '../sources/range-cache.js';
import type { Located } from './shared/driver.js';
import { endsAt, reportEnd } from './shared/end.js';
import type { Found } from './shared/entries.js';
import { type DataRange, sequentialFormat } from './shared/sequential.js';

/** A folder holds files that are compressed together, in chunks (CFDATA, 2.4). */
interface Folder extends DataRange {
  /** The header's bits for the method and its window. */
  bits: number;
  chunks: number;
  /** Bytes to pass over in each chunk's header. */
  reserved: number;
}

interface Locator extends Folder {
  /** Within the folder's output. */
  offset: number;
}

/** The most that one CFDATA (2.4) decodes to. */
const CHUNK_BYTES = 32_768;
const HEADER_BYTES = 36;
const FLAG = { hasPrevious: 1, hasNext: 2, reserves: 4 };
const METHODS = ['stored', 'mszip', 'quantum', 'lzx'];
const ATTRIBUTE = { directory: 0x10, utf8: 0x80 };
/** Folder numbers from here on are those of files that span cabinets. */
const SPANNING = 0xfffd;
const MAX_NAME_BYTES = 1024;
const SPLIT = 'a cabinet that is one of a set';

export const format = sequentialFormat<Locator>({
  name: 'CAB',
  headers,
  sevenZip: {
    type: 'CAB',
    image,
    oneChain: true,
    isChained: (entry, before) => entry.block === before.block,
    gapBefore: ({ locator }, before) =>
      Math.min(locator.offset, locator.chunks * CHUNK_BYTES) -
      (before ? before.locator.offset + (before.size ?? 0) : 0),
    decodes: ({ size }) => size !== 0,
  },
  compare: (first, second) => first.range[0] - second.range[0] || first.offset - second.offset,
});

/** CFHEADER (2.1), and a CFFILE (2.3) for each entry. */
async function* headers(window: HeaderWindow, context: ReadContext): AsyncGenerator<Found<Locator>> {
  const header = await window.read(0, HEADER_BYTES);
  const [cabinetBytes, flags] = [header.readUInt32LE(8), header.readUInt16LE(30)];
  const signature = flags & FLAG.reserves ? signatureOf(await window.readUpTo(HEADER_BYTES, 16)) : undefined;
  const folders = await readFolders(window, header);
  for (let [at, left] = [header.readUInt32LE(16), header.readUInt16LE(28)]; left > 0; left--) {
    const fields = new Fields(await window.read(at, 16), 'CAB');
    const [size, offset, block] = [fields.u32(), fields.u32(), fields.u16()];
    const [time, attributes] = [(fields.u16() << 16) | fields.u16(), fields.u16()];
    const name = await readText(window, at + 16);
    at += 16 + name.length + 1;
    if (block >= SPANNING) throw unsupported(SPLIT);
    const folder = folders[block];
    if (!folder) throw damaged('CAB', 'a file is in a folder that does not exist');
    const method = METHODS[folder.bits & 0xf];
    yield {
      name,
      isUtf8: (attributes & ATTRIBUTE.utf8) !== 0,
      backslashes: true,
      type: attributes & ATTRIBUTE.directory ? 'directory' : 'file',
      size,
      method,
      modified: dosTime(time),
      isCut: folder.range[0] + folder.range[1] > window.size,
      refusal: method ? undefined : unsupported(`CAB method ${folder.bits & 0xf}`),
      block,
      locator: size === 0 ? { ...folder, range: [folder.range[0], 0], offset } : { ...folder, offset },
    };
  }
  if (cabinetBytes > window.size) throw truncated('the cabinet');
  if (flags & (FLAG.hasPrevious | FLAG.hasNext)) throw unsupported(SPLIT);
  reportEnd(context, 'cabinet', await endsAt(window, cabinetBytes, signature));
}

/** Authenticode reserves 20 bytes of the header, to say where its signature lies after the cabinet. */
function signatureOf(reserves: Buffer): Range | undefined {
  const isSigned = reserves.length === 16 && reserves.readUInt16LE(0) === 20 && reserves.readUInt32LE(4) === 0x100000;
  return isSigned ? [reserves.readUInt32LE(8), reserves.readUInt32LE(12)] : undefined;
}

/** The CFFOLDER records (2.2), which follow the header's optional fields. */
async function readFolders(window: HeaderWindow, header: Buffer): Promise<Folder[]> {
  const flags = header.readUInt16LE(30);
  const reserves = flags & FLAG.reserves ? await window.read(HEADER_BYTES, 4) : undefined;
  let at = HEADER_BYTES + (reserves ? 4 + reserves.readUInt16LE(0) : 0);
  // The names of the cabinet and the disk before this one, and of those after.
  const texts = (flags & FLAG.hasPrevious ? 2 : 0) + (flags & FLAG.hasNext ? 2 : 0);
  for (let text = 0; text < texts; text++) at += (await readText(window, at)).length + 1;
  const [count, stride] = [header.readUInt16LE(26), 8 + (reserves?.[2] ?? 0)];
  const table = await window.read(at, count * stride);
  return Array.from({ length: count }, (_, place): Folder => {
    const fields = new Fields(table, 'CAB', place * stride);
    const start = fields.u32();
    const end = place + 1 < count ? table.readUInt32LE((place + 1) * stride) : header.readUInt32LE(8);
    if (end < start) throw damaged('CAB', 'its folders overlap');
    return { range: [start, end - start], chunks: fields.u16(), bits: fields.u16(), reserved: reserves?.[3] ?? 0 };
  });
}

async function readText(window: HeaderWindow, at: number): Promise<Buffer> {
  const bytes = await window.read(at, Math.max(1, Math.min(MAX_NAME_BYTES, window.size - at)));
  if (bytes.length < MAX_NAME_BYTES && !bytes.includes(0)) throw truncated('a name');
  return new Fields(bytes, 'CAB').text();
}

/** A cabinet of one folder. Its chunks carry the only checksums, so each file waits for 7-Zip's verdict. */
function* image(entries: Located<Locator>[]): Generator<Uint8Array | Range> {
  const { range, chunks, bits, reserved } = (entries[0] as Located<Locator>).locator;
  const files = Buffer.concat(
    entries.flatMap(({ size = 0, locator }, place) => [
      littleEndian(size, 4),
      littleEndian(locator.offset, 12),
      Buffer.from(`${place}\0`),
    ]),
  );
  const header = Buffer.alloc(HEADER_BYTES + 4 + 8);
  const dataAt = header.length + files.length;
  header.write('MSCF');
  header.writeUInt32LE(Math.min(dataAt + range[1], 2 ** 32 - 1), 8);
  header.writeUInt32LE(header.length, 16);
  header.set([3, 1, 1, 0], 24); // Version 1.3, and one folder.
  header.writeUInt16LE(entries.length, 28);
  header.writeUInt16LE(FLAG.reserves, 30);
  header.writeUInt8(reserved, 39);
  header.writeUInt32LE(dataAt, 40);
  header.writeUInt16LE(chunks, 44);
  header.writeUInt16LE(bits, 46);
  yield* [header, files, range];
}
