import { COMPRESSIONS } from '../codecs/table.js';
import { asBuffer } from '../core/byte-reader.js';
import type { ReadContext } from '../core/format.js';
import type { ByteSource } from '../core/source.js';
import { recogniseBySignature } from '../formats/table.js';
import { hasValidChecksum, startsLikeTar } from '../formats/tar/block.js';
import { isRarVolumeName, nameOfWhole, possibleOwners } from '../sources/volume-names.js';
import { isProgram } from './embedded.js';

/** 7z and RAR. No piece of a cut file begins like this by chance. */
const CONTAINER = /^(377abcaf271c|526172211a07)/;
const TAR_PIECE = /\.tar\.\d+$/i;
const ZIP_ENTRY = '504b0304';
/** Enough for every first header but an ARJ's with a long comment. */
const HEAD_BYTES = 4096;
const RAR4_VOLUME_FLAG = 1;

/** True if the file belongs to an archive that another file opens, whether or not that file is there yet. */
export async function isLaterVolume(
  name: string,
  source: ByteSource,
  context: Pick<ReadContext, 'openVolume'>,
): Promise<boolean> {
  const owners = possibleOwners(name);
  if (owners.length === 0) return false;
  const head = asBuffer(await source.readAt(0, Math.min(HEAD_BYTES, source.size)));
  if (isRarVolumeName(name)) return isRarVolume(head);
  const hex = head.toString('hex', 0, 8);
  // A tar is often cut at a multiple of its block, which is where each file in it begins, also one that is an archive.
  if (TAR_PIECE.test(name) && (await hasOwner(owners, context))) return true;
  if (CONTAINER.test(hex)) return false;
  // `x.001` is the first piece of most sets, and the second of those that `split -d` numbers from `x.000`.
  const isLikeWhole = nameOfWhole(name) === undefined ? await beginsLikeWhole(name, head) : await mayBeginSet(head);
  if (!hex.startsWith(ZIP_ENTRY) && !isLikeWhole) return true;
  if (await isWholeZip(source)) return false;
  if (await hasOwner(owners, context)) return true;
  // Zip tools move a cut so that it does not split a header, so a later disk often begins with one.
  return /\.zx?\d+$/i.test(name) && hex.startsWith('504b');
}

async function hasOwner(owners: string[], context: Pick<ReadContext, 'openVolume'>): Promise<boolean> {
  for (const owner of owners) if (await context.openVolume(owner)) return true;
  return false;
}

/**
 * Whether the file begins as an archive does. So does a later piece that was cut between two members or entries. That
 * is common for a tar, so there the name decides.
 */
async function beginsLikeWhole(name: string, head: Buffer): Promise<boolean> {
  if (hasValidChecksum(head)) return !TAR_PIECE.test(name);
  return (
    COMPRESSIONS.some(({ matches }) => matches(head) === true) || (await recogniseBySignature({ head })) !== undefined
  );
}

/** Whether a first piece could begin so. A weak sign is enough, and so is the start of a self-extractor. */
async function mayBeginSet(head: Buffer): Promise<boolean> {
  if (startsLikeTar(head) || isProgram(head) || /^(PK|Cr24)/.test(head.toString('latin1', 0, 4))) return true;
  return COMPRESSIONS.some(({ matches }) => matches(head)) || (await recogniseBySignature({ head })) !== undefined;
}

function isRarVolume(head: Buffer): boolean {
  const hex = head.toString('hex', 0, 8);
  if (hex.startsWith('526172211a0700')) return ((head[10] ?? 0) & RAR4_VOLUME_FLAG) !== 0;
  if (!hex.startsWith('526172211a070100')) return false;
  // After the CRC come numbers of seven bits a byte: size, type, flags, perhaps the extra area's size, archive flags.
  const lowBytes = head.subarray(12, 32).filter((_, at, bytes) => (bytes[at - 1] ?? 0) < 0x80);
  const [, type, flags = 0] = lowBytes;
  const headersAreEncrypted = type === 4;
  return headersAreEncrypted || ((lowBytes[3 + (flags & 1)] ?? 0) & 1) !== 0;
}

/** Whether the file's end record says that the directory lies just before it, counted from this file's own start. */
async function isWholeZip(source: ByteSource): Promise<boolean> {
  const start = Math.max(0, source.size - 0xffff - 22);
  const tail = asBuffer(await source.readAt(start, source.size - start));
  const at = tail.lastIndexOf('PK\x05\x06', -22, 'latin1');
  if (at < 0 || at + 22 > tail.length) return false;
  return tail.readUInt16LE(at + 4) === 0 && tail.readUInt32LE(at + 12) + tail.readUInt32LE(at + 16) === start + at;
}
