// The headers of RAR 1.5 to 4, as the technote.txt of those versions describes them.

import { crc32 } from '../../core/crc32.js';
import { ArchiveError, damaged, unsupported, wrongPassword } from '../../core/errors.js';
import { Fields } from '../../core/fields.js';
import type { ReadContext } from '../../core/format.js';
import { dosTime } from '../../core/times.js';
import type { HeaderWindow } from '../../sources/range-cache.js';
import { isPaddedFromHeader } from '../shared/end.js';
import { untilNul } from '../shared/entries.js';
import { type FileHeader, RAR4_SIGNATURE, restoreName, type VolumeReader } from './headers.js';
import { CIPHER_BLOCK, decrypt, paddedLength, passwordOf, rar4Key } from './keys.js';

export const TYPE = { main: 0x73, file: 0x74, comment: 0x75, signature: 0x79, service: 0x7a, end: 0x7b };
export const MAIN = { volume: 1, comment: 2, solid: 8, newNames: 0x10, encrypted: 0x80 };
export const FILE = {
  splitBefore: 1,
  splitAfter: 2,
  encrypted: 4,
  comment: 8,
  solid: 0x10,
  dictionary: 0xe0,
  large: 0x100,
  unicode: 0x200,
  salt: 0x400,
  preciseTime: 0x1000,
  hasData: 0x8000,
};
const BASE_BYTES = 7;
const SALT_BYTES = 8;
const MOST_CLOSING_BLOCKS = 16;
const STORED = 0x30;
const UNIX = 3;

export const readRar4: VolumeReader = async function* (window, start, context) {
  let read = (at: number): Promise<Block> => readPlain(window, at);
  let [mainFlags, mustEnd, isFirstFile] = [-1, false, true];
  for (let at = start + RAR4_SIGNATURE.length; ; ) {
    // An end header came with RAR 3. Before that, the last file is the end.
    if (!mustEnd && !isFirstFile && (await isPaddedFromHeader(window, at))) {
      return { hasNext: mainFlags & MAIN.volume ? 'perhaps' : 'no', end: at };
    }
    const { header, end } = await read(at);
    const fields = new Fields(header, 'RAR', 2);
    const [type, flags] = [fields.u8(), fields.u16(), fields.u16()];
    if ((type === TYPE.main) !== mainFlags < 0) throw damaged('RAR', 'its main header is not the first');
    if (type === TYPE.end) return { hasNext: flags & 1 ? 'yes' : 'no', end };
    at = end;
    if (type === TYPE.main) {
      mainFlags = flags;
      mustEnd = (flags & MAIN.encrypted) !== 0;
      if (mustEnd) read = await encryptedReader(window, context);
      yield {
        kind: 'main',
        isSolid: (flags & MAIN.solid) !== 0,
        oldNames: !(flags & MAIN.newNames),
        volume: undefined,
      };
    } else if (type === TYPE.file || type === TYPE.service) {
      const file = readFile(fields, flags, end, mainFlags);
      at += file.dataBytes;
      if (type === TYPE.service) continue;
      mustEnd ||= ((file.coding.bits >> 16) & 0xff) >= 29 || (flags & FILE.preciseTime) !== 0;
      isFirstFile = false;
      yield file;
      if (file.splitAfter) return { hasNext: 'yes', end: await endAfterSplit(read, at) };
    } else if (flags & FILE.hasData) at += fields.u32();
  }
};

/**
 * Passes the blocks that may follow a split file, such as a recovery record, and gives the offset after them. The file
 * goes on in the next volume whatever lies here, so a bad block only ends the search.
 */
async function endAfterSplit(read: (at: number) => Promise<Block>, start: number): Promise<number> {
  let at = start;
  try {
    for (let count = 0; count < MOST_CLOSING_BLOCKS; count++) {
      const { header, end } = await read(at);
      const fields = new Fields(header, 'RAR', 2);
      const [type, flags] = [fields.u8(), fields.u16(), fields.u16()];
      if (type === TYPE.end) return end;
      if (type < TYPE.comment || type > TYPE.service) break;
      at =
        end +
        (type === TYPE.service ? readFile(fields, flags, end, 0).dataBytes : flags & FILE.hasData ? fields.u32() : 0);
    }
  } catch (error) {
    if (!(error instanceof ArchiveError)) throw error;
  }
  return at;
}

interface Block {
  header: Buffer;
  /** The offset after it. */
  end: number;
}

async function readPlain(window: HeaderWindow, at: number): Promise<Block> {
  const size = (await window.read(at, BASE_BYTES)).readUInt16LE(5);
  const header = await window.read(at, size);
  if (!hasRightCrc(header) && !isUncheckable(header)) throw damaged('RAR', "a header's CRC differs");
  return { header, end: at + size };
}

async function encryptedReader(window: HeaderWindow, context: ReadContext): Promise<(at: number) => Promise<Block>> {
  const password = await passwordOf(context);
  let keys: { salt: Buffer; key: Buffer; iv: Buffer } | undefined;
  let passwordWorks = false;
  return async (at) => {
    const salt = await window.read(at, SALT_BYTES);
    if (!keys?.salt.equals(salt)) keys = { salt, ...(await rar4Key(password, salt)) };
    const { key, iv } = keys;
    const open = async (length: number): Promise<Buffer> =>
      decrypt(key, iv, await window.read(at + SALT_BYTES, length));
    const first = await open(CIPHER_BLOCK);
    const [type, size] = [first.readUInt8(2), first.readUInt16LE(5)];
    const fits = passwordWorks || at + SALT_BYTES + paddedLength(size) <= window.size;
    const header = type > TYPE.main && type <= TYPE.end && fits ? await open(paddedLength(size)) : undefined;
    if (!header || !hasRightCrc(header.subarray(0, size))) {
      throw passwordWorks ? damaged('RAR', "a header's CRC differs") : wrongPassword(false);
    }
    passwordWorks = true;
    return { header: header.subarray(0, size), end: at + SALT_BYTES + header.length };
  };
}

function hasRightCrc(header: Buffer): boolean {
  if (header.length < BASE_BYTES) return false;
  const matches = (end: number): boolean => (crc32(header.subarray(2, end)) & 0xffff) === header.readUInt16LE(0);
  if (matches(header.length)) return true;
  // Before RAR 3 a comment lay inside its header, and outside the CRC.
  const [type, flags] = [header[2], header.readUInt16LE(3)];
  if (type === TYPE.main) return (flags & MAIN.comment) !== 0 && matches(13);
  return (
    type === TYPE.file && (flags & FILE.comment) !== 0 && header.length > 32 && matches(32 + header.readUInt16LE(26))
  );
}

/**
 * RAR 2 computes the CRC of a comment, signature or owner block over other bytes than the header's, so those are let
 * through. A file header with a damaged type is not: its CRC comes right once the type is put back.
 */
function isUncheckable(header: Buffer): boolean {
  const type = header[2] ?? 0;
  if (header.length < BASE_BYTES || type < TYPE.comment || type > TYPE.signature) return false;
  return !hasRightCrc(Buffer.from(header).fill(TYPE.file, 2, 3));
}

/** "File header". The numbers are the fields' offsets. */
function readFile(fields: Fields, flags: number, dataAt: number, mainFlags: number): FileHeader {
  let dataBytes = fields.u32(); // 7
  let size = fields.u32(); // 11
  const system = fields.u8(); // 15
  const crc = fields.u32(); // 16
  const modified = dosTime(fields.u32()); // 20
  const version = fields.u8(); // 24
  const method = fields.u8(); // 25
  const nameBytes = fields.u16(); // 26
  const attributes = fields.u32(); // 28
  if (flags & FILE.large) {
    dataBytes += fields.u32() * 2 ** 32;
    size += fields.u32() * 2 ** 32;
  }
  const stored = fields.take(nameBytes);
  const extra = flags & FILE.salt ? fields.take(SALT_BYTES).toString('hex') : undefined;

  const isDirectory = (flags & FILE.dictionary) === FILE.dictionary || (system < UNIX && (attributes & 0x10) !== 0);
  const isLink = system === UNIX && attributes >> 12 === 0o12;
  const isEncrypted = (flags & FILE.encrypted) !== 0 || undefined;
  const isCompressed = method !== STORED;
  const isOldCipher = isEncrypted && version < 20;
  return {
    kind: 'file',
    entry: {
      ...nameOf(stored, (flags & FILE.unicode) !== 0),
      backslashes: true,
      host: system === UNIX ? 'unix' : 'dos',
      type: isDirectory ? 'directory' : isLink ? 'symlink' : 'file',
      size,
      crc32: isDirectory ? undefined : crc,
      method: isCompressed ? `rar${version < 20 ? 1 : version < 29 ? 2 : 3}` : 'stored',
      modified,
      mode: system === UNIX ? attributes & 0o7777 : undefined,
      refusal: isOldCipher ? unsupported('the encryption of RAR 1.5') : refuseVersion(isCompressed, version),
    },
    coding: {
      bits: ((flags & (FILE.encrypted | FILE.dictionary | FILE.salt)) | (version << 16) | (method << 24)) >>> 0,
      crc,
      extra,
      isEncrypted,
      checksPassword: (mainFlags & MAIN.encrypted) !== 0 || undefined,
    },
    dataAt,
    dataBytes,
    isCompressed,
    isSolid: (version < 20 ? mainFlags & MAIN.solid : flags & FILE.solid) !== 0,
    splitBefore: (flags & FILE.splitBefore) !== 0,
    splitAfter: (flags & FILE.splitAfter) !== 0,
  };
}

function refuseVersion(isCompressed: boolean, version: number): ArchiveError | undefined {
  return isCompressed && version > 40 ? unsupported(`RAR compression of version ${version}`) : undefined;
}

/** A Unicode name is either UTF-8, or a name in the sender's charset, a NUL and the coded UTF-16 name. */
function nameOf(stored: Buffer, isUnicode: boolean): Pick<FileHeader['entry'], 'name' | 'isUtf8'> {
  const narrow = untilNul(stored);
  if (!isUnicode) return { name: narrow, isUtf8: false };
  const wide = wideName(narrow, stored.subarray(narrow.length + 1));
  if (wide === '') return restoreName(narrow);
  return wide.includes('\ufffe') ? restoreName(Buffer.from(wide)) : { name: wide };
}

/** The UTF-16 name, which is coded as its differences from the name in the sender's charset. */
function wideName(narrow: Buffer, coded: Buffer): string {
  const units: number[] = [];
  const high = (coded[0] ?? 0) << 8;
  let at = 1;
  const next = (): number => coded[at++] ?? 0;
  for (let [steps, left] = [0, 0]; at < coded.length; left--) {
    if (left === 0) [steps, left] = [next(), 4];
    if (at === coded.length) break;
    const step = (steps >> (left * 2 - 2)) & 3;
    if (step < 3) {
      units.push(next() | (step === 0 ? 0 : step === 1 ? high : next() << 8));
      continue;
    }
    const run = next();
    const shift = run & 0x80 ? next() : undefined;
    for (const byte of narrow.subarray(units.length, units.length + (run & 0x7f) + 2)) {
      units.push(shift === undefined ? byte : ((byte + shift) & 0xff) | high);
    }
  }
  return Buffer.from(Uint16Array.from(units).buffer).toString('utf16le').replace(/\0.*/s, '');
}
