import { asBuffer, ByteReader } from '../../core/byte-reader.js';
import { crc32 } from '../../core/crc32.js';
import { discard, ORDINARY_HEADER_BYTES } from '../../core/discards.js';
import {
  ArchiveError,
  checkSum,
  damaged,
  passwordRequired,
  truncated,
  unsupported,
  wrongPassword,
} from '../../core/errors.js';
import { type Range, streamRange } from '../../core/source.js';
import { HeaderWindow } from '../../sources/range-cache.js';
import { RangeReader } from '../../sources/range-reader.js';
import type { Archive, Catalogue } from '../shared/driver.js';
import { endsProgramAt, reportEnd } from '../shared/end.js';
import { HeaderFields, ID, SIGNATURE_HEADER_BYTES } from './fields.js';
import { type Locator, readFiles } from './files.js';
import { checkFolder, isEncrypted, rangeOf, sizeOf } from './folder.js';
import { FolderDecoder } from './folder-decoder.js';
import { Streams } from './streams.js';

/** A header is held in memory. A larger one than this must also keep to the ratio and the size below. */
const MODEST_HEADER_BYTES = 64 << 20;
const MAX_HEADER_RATIO = 64;
const MAX_HEADER_BYTES = 1 << 30;

/** "SignatureHeader", and the "Header" that it points to. */
export async function readCatalogue(archive: Archive): Promise<Catalogue<Locator>> {
  const { source, layout, context } = archive;
  const start = (layout.detail as number | undefined) ?? 0;
  const base = start + SIGNATURE_HEADER_BYTES;
  if (source.size < base) throw truncated('the 7z header');
  const first = new HeaderFields(asBuffer(await source.readAt(start, SIGNATURE_HEADER_BYTES)), 6);
  const [version, , firstCrc] = [first.u8(), first.u8(), first.u32()];
  if (version !== 0) throw unsupported(`7z version ${version}`);
  const [headerAt, size, crc] = [base + first.u64(), first.u64(), first.u32()];
  // 7-Zip fills these in last, so they are zeros if it was stopped.
  if (firstCrc === 0 && headerAt === base && size === 0) throw truncated('being written');
  checkSum('7z', "the first header's CRC", crc32(first.bytes.subarray(12)), firstCrc, damaged);
  if (headerAt + size > source.size) throw truncated('its data, before the 7z directory');
  const catalogue = size === 0 ? { count: 0, entries: [] } : await readHeader(archive, base, [headerAt, size], crc);
  reportEnd(context, '7z', await endsProgramAt(new HeaderWindow(source), headerAt + size));
  return catalogue;
}

async function readHeader(
  archive: Archive,
  base: number,
  [headerAt, size]: Range,
  crc: number,
): Promise<Catalogue<Locator>> {
  const { source, context } = archive;
  checkHeaderSize(size, size);
  const stored = await new ByteReader(streamRange(source, headerAt, headerAt + size)).read(size, 'the 7z directory');
  checkSum('7z', "the directory's CRC", crc32(stored), crc, damaged);

  const readStreams = (fields: HeaderFields): Streams => new Streams(fields, base, source.size, context.limits);
  const outer = new HeaderFields(stored);
  const { fields, isUnlocked } = outer.has(ID.encodedHeader)
    ? await decodeHeader(readStreams(outer), archive)
    : { fields: outer, isUnlocked: false };
  fields.expect(ID.header);
  if (fields.has(ID.archiveProperties)) while (fields.id() !== ID.end) fields.skip(fields.number());
  if (fields.has(ID.additionalStreams)) throw unsupported('a 7z directory that is kept in several streams');
  const streams = fields.has(ID.mainStreams) ? readStreams(fields) : undefined;
  return readFiles(fields, streams, isUnlocked, context);
}

function checkHeaderSize(size: number, packedSize: number): void {
  if (size <= MODEST_HEADER_BYTES || size <= Math.min(packedSize * MAX_HEADER_RATIO, MAX_HEADER_BYTES)) return;
  const message = `The 7z directory takes ${size.toLocaleString('en-US')} bytes, which is too many to hold.`;
  throw new ArchiveError('limit_exceeded', `${message} Ask the sender for several smaller archives.`);
}

/** A header that is itself compressed, and perhaps encrypted, in one folder. */
async function decodeHeader(
  streams: Streams,
  { source, context }: Archive,
): Promise<{ fields: HeaderFields; isUnlocked: boolean }> {
  const [block] = streams.blocks();
  const [file] = block?.files ?? [];
  if (!block || !file) throw damaged('7z', 'its directory is missing');
  const { folder, recipe } = block;
  const refusal = checkFolder(folder, recipe, context.limits);
  if (refusal) throw refusal;
  checkHeaderSize(sizeOf(folder), rangeOf(folder)[1]);
  const isUnlocked = isEncrypted(recipe);
  if (isUnlocked && (await context.password()) === undefined) throw passwordRequired();

  const input = new RangeReader(source, [rangeOf(folder)]);
  const folders = new FolderDecoder([folder], input, context);
  try {
    const content = await folders.open(folder, 0, sizeOf(folder));
    const pieces: Uint8Array[] = [];
    let freeBytes = ORDINARY_HEADER_BYTES + rangeOf(folder)[1] * MAX_HEADER_RATIO;
    for (let piece = await content.read(); piece; piece = await content.read()) {
      pieces.push(piece);
      discard(context, piece.length - freeBytes);
      freeBytes = Math.max(0, freeBytes - piece.length);
    }
    const header = Buffer.concat(pieces);
    if (file.crc !== undefined) checkSum('7z', "the directory's CRC", crc32(header), file.crc, damaged);
    if (new HeaderFields(header).id() !== ID.header) throw damaged('7z', 'its packed directory is not one');
    return { fields: new HeaderFields(header), isUnlocked };
  } catch (error) {
    throw isUnlocked && error instanceof ArchiveError && error.code === 'corrupt' ? wrongPassword(false) : error;
  } finally {
    await folders.close();
    await input.close();
  }
}
