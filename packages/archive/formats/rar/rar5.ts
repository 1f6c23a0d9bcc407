// The headers of RAR 5 and later. The quoted titles are sections of RARLAB's "RAR 5.0 archive format".
import { createHash } from 'node:crypto';
import { crc32 } from '../../core/crc32.js';
import { checkSum, damaged, unsupported, wrongPassword } from '../../core/errors.js';
import { Fields } from '../../core/fields.js';
import type { EntryType, ReadContext } from '../../core/format.js';
import { checkDictionary, type Limits, overLimit } from '../../core/limits.js';
import { unixTime, windowsTime } from '../../core/times.js';
import type { HeaderWindow } from '../../sources/range-cache.js';
import { type FileHeader, RAR5_SIGNATURE, restoreName, type VolumeReader } from './headers.js';
import { CIPHER_BLOCK, decrypt, paddedLength, passwordOf, rar5Key } from './keys.js';

export const TYPE = { main: 1, file: 2, encryption: 4, end: 5 };
export const HAS = { extra: 1, data: 2, splitBefore: 8, splitAfter: 0x10 };
export const FILE = { directory: 1, time: 2, crc: 4, unknownSize: 8 };
export const SOLID = 0x40;
const RECORD = { encryption: 1, hash: 2, time: 3, version: 4, link: 5 };
/** By a link record's kind. A copy of an identical file is stored once, like a hard link. */
const LINKS: Record<number, EntryType> = { 1: 'symlink', 2: 'symlink', 3: 'symlink', 4: 'hardlink', 5: 'hardlink' };
/** The CRC and the longest size. No header is shorter. */
const LEAD_BYTES = 7;
const MAX_ROUNDS_LOG = 24;
const UNIX = 1;

class Rar5Fields extends Fields {
  constructor(bytes: Buffer, at = 0) {
    super(bytes, 'RAR', at);
  }

  /** "vint": seven bits a byte, the lowest first. */
  number(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = this.u8();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw damaged('RAR', 'a number in a header has no end');
  }
}

export const readRar5: VolumeReader = async function* (window, start, context) {
  let key: Buffer | undefined;
  let hasMain = false;
  for (let at = start + RAR5_SIGNATURE.length; ; ) {
    const { fields, end } = await readHeader(window, at, key, context.limits);
    const [type, flags] = [fields.number(), fields.number()];
    const extraBytes = flags & HAS.extra ? fields.number() : 0;
    const dataBytes = flags & HAS.data ? fields.number() : 0;
    at = end + dataBytes;
    if (type === TYPE.encryption && !key) key = await unlock(fields, context);
    else if ((type === TYPE.main) === hasMain) throw damaged('RAR', 'its main header is not the first');
    else if (type === TYPE.end) return { hasNext: fields.number() & 1 ? 'yes' : 'no', end: at };
    else if (type === TYPE.main) {
      hasMain = true;
      const traits = fields.number();
      yield { kind: 'main', isSolid: (traits & 4) !== 0, oldNames: false, volume: traits & 2 ? fields.number() : 0 };
    } else if (type === TYPE.file) {
      const file = readFile(fields, extraBytes, context.limits);
      const [splitBefore, splitAfter] = [(flags & HAS.splitBefore) !== 0, (flags & HAS.splitAfter) !== 0];
      if (key) file.coding.checksPassword = true;
      yield { kind: 'file', ...file, dataAt: end, dataBytes, splitBefore, splitAfter };
    }
  }
};

/** "General archive block format". */
async function readHeader(
  window: HeaderWindow,
  at: number,
  key: Buffer | undefined,
  limits: Limits,
): Promise<{ fields: Rar5Fields; end: number }> {
  const stored = (length: number): number => (key ? CIPHER_BLOCK + paddedLength(length) : length);
  const read = async (length: number): Promise<Buffer> => {
    const bytes = await window.read(at, stored(length));
    return key
      ? decrypt(key, bytes.subarray(0, CIPHER_BLOCK), bytes.subarray(CIPHER_BLOCK)).subarray(0, length)
      : bytes;
  };
  const lead = new Rar5Fields(await read(LEAD_BYTES));
  const [crc, size] = [lead.u32(), lead.number()];
  // The size has at most three bytes, so 2 MiB is the most that is read.
  const header = await read(lead.at + size);
  checkSum('RAR', "a header's CRC", crc32(header.subarray(4)), crc, damaged);
  if (size > limits.maxHeaderBytes) throw overLimit('has an overlong header', 'maxHeaderBytes');
  return { fields: new Rar5Fields(header, lead.at), end: at + stored(header.length) };
}

/** "Archive encryption header". Gives the key of the headers after it. */
async function unlock(fields: Rar5Fields, context: ReadContext): Promise<Buffer> {
  const [version, flags, roundsLog, salt] = [fields.number(), fields.number(), fields.u8(), fields.take(16)];
  if (version !== 0 || roundsLog > MAX_ROUNDS_LOG) throw unsupported('this variant of RAR encryption');
  const { key, check } = await rar5Key(await passwordOf(context), salt, 2 ** roundsLog);
  if (!(flags & 1)) return key;
  const [expected, sum] = [fields.take(8), fields.take(4)];
  const isIntact = createHash('sha256').update(expected).digest().subarray(0, 4).equals(sum);
  if (isIntact && !check.equals(expected)) throw wrongPassword(true);
  return key;
}

type Described = Pick<FileHeader, 'entry' | 'coding' | 'isCompressed' | 'isSolid'>;

/** "File header and service header". */
function readFile(fields: Rar5Fields, extraBytes: number, limits: Limits): Described {
  const [flags, size, attributes] = [fields.number(), fields.number(), fields.number()];
  const modified = flags & FILE.time ? unixTime(fields.u32()) : undefined;
  const crc = flags & FILE.crc ? fields.u32() : undefined;
  const [bits, system] = [fields.number() & 0x1fffff, fields.number()];
  const name = fields.take(fields.number());
  fields.skip(fields.left - extraBytes);

  const [version, isCompressed] = [bits & 0x3f, ((bits >> 7) & 7) !== 0];
  const isKnown = version <= 1 || !isCompressed;
  const isDirectory = (flags & FILE.directory) !== 0;
  if (isCompressed && isKnown && !isDirectory) {
    // The dictionary's size is a power of two. Since RAR 7, another field adds up to 31/32 of it.
    checkDictionary(2 ** (12 + ((bits >> 10) & 0x1f)) * (32 + (version ? (bits >> 15) & 0x1f : 0)), limits);
  }
  if (!(flags & FILE.unknownSize) && !Number.isSafeInteger(size)) throw damaged('RAR', 'a size is absurdly large');
  const file: Described = {
    entry: {
      ...restoreName(name),
      backslashes: system !== UNIX,
      type: isDirectory ? 'directory' : 'file',
      size: flags & FILE.unknownSize ? undefined : size,
      crc32: isDirectory ? undefined : crc,
      method: isCompressed ? 'rar5' : 'stored',
      modified,
      mode: system === UNIX ? attributes & 0o7777 : undefined,
      refusal: isKnown ? undefined : unsupported(`RAR 5 compression of version ${version}`),
    },
    coding: { bits: bits & ~SOLID, crc },
    isCompressed,
    isSolid: (bits & SOLID) !== 0,
  };
  while (fields.left > 0) {
    const start = fields.at;
    // RAR 5.21 and older could leave a stray byte at the end.
    if (fields.left === 1) break;
    const record = new Rar5Fields(fields.take(fields.number()));
    applyRecord(file, record, () => fields.bytes.toString('hex', start, fields.at));
  }
  return file;
}

/** "File encryption record", and the other records of a file's extra area. */
function applyRecord({ entry, coding }: Described, record: Rar5Fields, inHex: () => string): void {
  const type = record.number();
  if (type === RECORD.encryption || type === RECORD.hash) {
    coding.extra = (coding.extra ?? '') + inHex();
    if (coding.extra.length > 512) throw damaged('RAR', "a file's records of encryption and hash are too long");
    const variant = record.number();
    if (variant !== 0)
      entry.refusal = unsupported(`RAR ${type === RECORD.hash ? 'hash' : 'encryption'} number ${variant}`);
    if (type === RECORD.hash) return;
    const flags = record.number();
    coding.isEncrypted = true;
    coding.checksPassword = (flags & 1) !== 0;
    // The stored CRC is then mixed with the key, and 7-Zip checks it.
    if (flags & 2) entry.crc32 = undefined;
  } else if (type === RECORD.time) {
    const flags = record.number();
    if (flags & 2) entry.modified = flags & 1 ? unixTime(record.u32()) : windowsTime(record.u64());
  } else if (type === RECORD.version) {
    const [, version] = [record.number(), record.number()];
    if (version > 0) entry.name = Buffer.concat([Buffer.from(entry.name), Buffer.from(`;${version}`)]);
  } else if (type === RECORD.link) {
    const [kind] = [record.number(), record.number()];
    const target = Buffer.from(restoreName(record.take(record.number())).name);
    Object.assign(entry, { type: LINKS[kind] ?? 'other', target });
    Object.assign(entry, { size: undefined, crc32: undefined, method: undefined });
  }
}
