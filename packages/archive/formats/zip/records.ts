// The records of a zip, and how to parse them. Section numbers are those of PKWARE's APPNOTE.TXT, version 6.3.

import { crc32 } from '../../core/crc32.js';
import { ArchiveError } from '../../core/errors.js';
import type { ArchiveWarning } from '../../core/format.js';
import { unixTime, windowsTime } from '../../core/times.js';
import { asUtf8 } from '../../names/decoder.js';

export const SIGNATURE = {
  local: 0x04034b50,
  central: 0x02014b50,
  /** It is also the first four bytes of a split zip (8.5.3). */
  descriptor: 0x08074b50,
  /** "PK00" begins a zip that was to be split, and fitted in one piece (8.5.4). */
  unsplit: 0x30304b50,
  digitalSignature: 0x05054b50,
  end64: 0x06064b50,
  locator64: 0x07064b50,
  end: 0x06054b50,
} as const;

/** How every signature begins. */
export const RECORD_MARK = Buffer.from('PK');
export const LOCAL_MARK = Buffer.from('PK\x03\x04', 'latin1');

/** The general purpose bit flag (4.4.4). */
export const FLAG = {
  encrypted: 1,
  descriptor: 1 << 3,
  strongEncryption: 1 << 6,
  utf8: 1 << 11,
  maskedHeader: 1 << 13,
} as const;

/** Compression methods (4.4.5). */
export const STORED = 0;
export const DEFLATE = 8;
export const AES_METHOD = 99;
export const MOST_DEFLATE_RATIO = 1032;

/** The fixed parts of a local header (4.3.7), a central header (4.3.12) and the end record (4.3.16). */
export const LOCAL_BYTES = 30;
export const CENTRAL_BYTES = 46;
export const END_BYTES = 22;
/** Where a 32-bit size or offset wraps to zero. */
export const WRAP = 2 ** 32;

/** The four bytes at `at`, or zero if they lie outside `bytes`. */
export function signatureAt(bytes: Buffer, at: number): number {
  return at >= 0 && at + 4 <= bytes.length ? bytes.readUInt32LE(at) : 0;
}

/** The result is not exact past 2^53, but every check refuses such a size anyway. */
export function readUInt64(bytes: Buffer, at: number): number {
  return bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * WRAP;
}

export function corrupt(why: string, cause?: unknown): ArchiveError {
  return new ArchiveError('corrupt', `The zip is damaged: ${why}. Ask the sender for a fresh copy.`, { cause });
}

export function severalZips(read: 'first' | 'last'): ArchiveWarning {
  const message = `The file holds several zips end to end, and only the ${read} was read. Send each as its own file.`;
  return { code: 'several_archives', message };
}

/** A local or central header, with its extra fields applied. */
export interface Header {
  flags: number;
  method: number;
  /** The date is in the high half. */
  dosTime: number;
  /** Undefined where WinZip AES leaves it out. */
  crc32: number | undefined;
  compressedSize: number;
  size: number;
  name: Buffer;
  /** From a Unicode path field that matches `name`. */
  unicodeName: Buffer | undefined;
  /** From a Unix or NTFS field. */
  modified: string | undefined;
  /** WinZip AES: 1, 2 or 3 for keys of 128, 192 or 256 bits. Else 0. */
  aesStrength: number;
  zip64: boolean;
  /** Only a central header has the fields from here on. */
  host: number;
  attributes: number;
  disk: number;
  offset: number;
  comment: Buffer | undefined;
}

/** The size and CRC-32 that an entry's content must have. */
export interface SizeAndCrc {
  size?: number | undefined;
  crc32?: number | undefined;
  /** The true size may be larger by a multiple of 4 GiB, because the writer kept only its low 32 bits. */
  mayWrap?: boolean | undefined;
}

/** How an entry's content is stored. Sizes and CRC are absent if only a descriptor after the data gives them. */
export interface Packing extends SizeAndCrc {
  method: number;
  flags: number;
  aesStrength: number;
  dosTime: number;
  compressedSize?: number | undefined;
}

export function localHeaderLength(bytes: Buffer, at = 0): number {
  return LOCAL_BYTES + bytes.readUInt16LE(at + 26) + bytes.readUInt16LE(at + 28);
}

/** Whether a local header ends at `at`, so that an entry's data begins there. */
export function followsLocalHeader(bytes: Buffer, at: number): boolean {
  const header = at < LOCAL_BYTES ? -1 : bytes.lastIndexOf(LOCAL_MARK, at - LOCAL_BYTES);
  return header >= 0 && header + localHeaderLength(bytes, header) === at;
}

export function centralHeaderLength(bytes: Buffer, at = 0): number {
  return CENTRAL_BYTES + bytes.readUInt16LE(at + 28) + bytes.readUInt16LE(at + 30) + bytes.readUInt16LE(at + 32);
}

/** 4.3.7. */
export function parseLocalHeader(bytes: Buffer, at = 0): Header {
  const header = parseSharedFields(bytes, at + 6, at + LOCAL_BYTES);
  applyExtraFields(header, bytes, at + LOCAL_BYTES + header.name.length, at + localHeaderLength(bytes, at));
  return header;
}

/** 4.3.12. */
export function parseCentralHeader(bytes: Buffer, at = 0): Header {
  const header = parseSharedFields(bytes, at + 8, at + CENTRAL_BYTES);
  const extraStart = at + CENTRAL_BYTES + header.name.length;
  const extraEnd = extraStart + bytes.readUInt16LE(at + 30);
  const commentLength = bytes.readUInt16LE(at + 32);
  header.host = bytes.readUInt8(at + 5);
  header.disk = bytes.readUInt16LE(at + 34);
  header.attributes = bytes.readUInt32LE(at + 38);
  header.offset = bytes.readUInt32LE(at + 42);
  if (commentLength > 0) header.comment = bytes.subarray(extraEnd, extraEnd + commentLength);
  applyExtraFields(header, bytes, extraStart, extraEnd);
  return header;
}

/** The fields from the flags to the name's length, which both headers have in the same order. */
function parseSharedFields(bytes: Buffer, at: number, nameAt: number): Header {
  return {
    flags: bytes.readUInt16LE(at),
    method: bytes.readUInt16LE(at + 2),
    dosTime: bytes.readUInt32LE(at + 4),
    crc32: bytes.readUInt32LE(at + 8),
    compressedSize: bytes.readUInt32LE(at + 12),
    size: bytes.readUInt32LE(at + 16),
    name: bytes.subarray(nameAt, nameAt + bytes.readUInt16LE(at + 20)),
    unicodeName: undefined,
    modified: undefined,
    aesStrength: 0,
    zip64: false,
    host: 0,
    attributes: 0,
    disk: 0,
    offset: 0,
    comment: undefined,
  };
}

const ZIP64_FIELDS = ['size', 'compressedSize', 'offset'] as const;
const DOS_YEAR_2038 = 58;

/** By the field's header ID (4.5.2 and 4.6.1). Other fields are ignored. */
const EXTRA_FIELDS = new Map<number, (header: Header, field: Buffer) => void>([
  [0x0001, readZip64],
  [0x000a, readNtfsTimes],
  [0x000d, readOldUnixTimes],
  [0x5455, readUnixTimes],
  [0x5855, readOldUnixTimes],
  [0x7075, readUnicodePath],
  [0x9901, readAes],
]);

/** 4.5.1. A field that runs past `end` is ignored, because Android's zipalign leaves padding there. */
function applyExtraFields(header: Header, bytes: Buffer, start: number, end: number): void {
  for (let at = start; at + 4 <= end; ) {
    const fieldEnd = at + 4 + bytes.readUInt16LE(at + 2);
    if (fieldEnd > end) return;
    EXTRA_FIELDS.get(bytes.readUInt16LE(at))?.(header, bytes.subarray(at + 4, fieldEnd));
    at = fieldEnd;
  }
}

/** 4.5.3. It holds the 64-bit value of each field that is all ones in the header. */
function readZip64(header: Header, field: Buffer): void {
  const wide = ZIP64_FIELDS.filter((name) => header[name] === WRAP - 1);
  const names = field.length >= 8 * wide.length + 8 && repeatsSizes(header, field) ? ZIP64_FIELDS : wide;
  let at = 0;
  for (const name of names) {
    if (at + 8 > field.length) break;
    if (wide.includes(name)) header[name] = readUInt64(field, at);
    at += 8;
  }
  if (header.disk === 0xffff) header.disk = at + 4 <= field.length ? field.readUInt32LE(at) : 0;
  header.zip64 = true;
}

/** The field should hold only the values that did not fit. Some writers repeat the others, and DotNetZip adds junk. */
function repeatsSizes(header: Header, field: Buffer): boolean {
  if (field.length < 16) return false;
  const [size, stored] = [readUInt64(field, 0), readUInt64(field, 8)];
  if (header.size !== WRAP - 1 && header.size !== size) return false;
  if (header.compressedSize !== WRAP - 1) return header.compressedSize === stored;
  return (stored > 0 || size === 0) && stored <= 2 * size + 1024;
}

/** 4.5.5. */
function readNtfsTimes(header: Header, field: Buffer): void {
  if (field.length < 16 || field.readUInt16LE(4) !== 1) return;
  header.modified = windowsTime(readUInt64(field, 8)) ?? header.modified;
}

/** Info-ZIP's extended timestamp. */
function readUnixTimes(header: Header, field: Buffer): void {
  if (field.length >= 5 && field.readUInt8(0) & 1) header.modified ??= readSeconds(header, field, 1);
}

/** PKWARE's Unix field (4.5.7) and Info-ZIP's first one. Both begin with the access and modification times. */
function readOldUnixTimes(header: Header, field: Buffer): void {
  if (field.length >= 8) header.modified ??= readSeconds(header, field, 4);
}

/** The DOS date tells whether a time with its top bit set lies before 1970 or after 2038. */
function readSeconds(header: Header, field: Buffer, at: number): string | undefined {
  return unixTime(header.dosTime >>> 25 >= DOS_YEAR_2038 ? field.readUInt32LE(at) : field.readInt32LE(at));
}

/** 4.6.9. The CRC shows whether a tool that does not know the field has renamed the entry since. */
function readUnicodePath(header: Header, field: Buffer): void {
  if (field.length <= 5 || field[0] !== 1 || field.readUInt32LE(1) !== crc32(header.name)) return;
  if (asUtf8(field.subarray(5)) !== undefined) header.unicodeName = field.subarray(5);
}

/** WinZip's AES field, which holds the real compression method. */
function readAes(header: Header, field: Buffer): void {
  if (field.length < 7 || header.method !== AES_METHOD) return;
  // AE-2 leaves the CRC zero and relies on the authentication code, and so do some writers that say AE-1.
  header.crc32 ||= undefined;
  header.aesStrength = field.readUInt8(4);
  header.method = field.readUInt16LE(5);
}

const LOCATOR_BYTES = 20;
const END64_BYTES = 56;
export const END_MARK = Buffer.from('PK\x05\x06', 'latin1');
const END64_MARK = Buffer.from('PK\x06\x06', 'latin1');
const MOST_CANDIDATES = 64;

export interface EndRecord {
  /** Where the end records begin, and so where the directory should end. */
  position: number;
  /** Where the comment ends. */
  end: number;
  zip64: boolean;
  /** The number of the disk that holds this record, from 0. */
  lastDisk: number;
  directoryDisk: number;
  count: number;
  directorySize: number;
  directoryOffset: number;
}

/**
 * The candidates for the end record in a file's last bytes, best first. There may be several, because a comment or a
 * stored zip can hold a false one. Records that end exactly with the file come first, the outermost before the others.
 * The rest follow from last to first, and last of all those whose comment is shorter than they say.
 */
export function findEndRecords(tail: Buffer, fileSize: number): EndRecord[] {
  const records: EndRecord[] = [];
  const withShortComment: EndRecord[] = [];
  const base = fileSize - tail.length;
  const findEnd64 = end64Finder(tail);
  for (let at = tail.length - END_BYTES; at >= 0; at--) {
    at = tail.lastIndexOf(END_MARK, at);
    if (at < 0) break;
    const record = parseEndRecord(tail, at, findEnd64(at - LOCATOR_BYTES), base);
    if (record.directoryDisk > record.lastDisk) continue;
    if (record.end > fileSize && followsDirectory(record, tail, base))
      withShortComment.push({ ...record, end: fileSize });
    if (record.end === fileSize || (record.end < fileSize && records.length < MOST_CANDIDATES)) records.push(record);
  }
  const exact = records.filter(({ end }) => end === fileSize).reverse();
  return [...exact, ...records.filter(({ end }) => end < fileSize), ...withShortComment].slice(0, MOST_CANDIDATES);
}

/** Whether a directory begins where the record says, as far as the tail, which begins at `base`, can show. */
export function followsDirectory({ position, count, directorySize }: EndRecord, tail: Buffer, base: number): boolean {
  const start = position - directorySize;
  if (start < 0 || count * CENTRAL_BYTES > directorySize) return false;
  return position === 0 || start < base || signatureAt(tail, start - base) === SIGNATURE.central;
}

/** Whether it is the end of the last volume of several. */
export function endsSplitZip(record: EndRecord): boolean {
  return record.lastDisk > 0 && record.count * CENTRAL_BYTES <= record.directorySize;
}

/** 4.3.16, or 4.3.14 if a zip64 end record stands at `at64`. */
function parseEndRecord(tail: Buffer, at: number, at64: number | undefined, base: number): EndRecord {
  const end = base + at + END_BYTES + tail.readUInt16LE(at + 20);
  if (at64 === undefined) {
    return {
      position: base + at,
      end,
      zip64: false,
      lastDisk: tail.readUInt16LE(at + 4),
      directoryDisk: tail.readUInt16LE(at + 6),
      count: tail.readUInt16LE(at + 10),
      directorySize: tail.readUInt32LE(at + 12),
      directoryOffset: tail.readUInt32LE(at + 16),
    };
  }
  return {
    position: base + at64,
    end,
    zip64: true,
    lastDisk: tail.readUInt32LE(at64 + 16),
    directoryDisk: tail.readUInt32LE(at64 + 20),
    count: readUInt64(tail, at64 + 32),
    directorySize: readUInt64(tail, at64 + 40),
    directoryOffset: readUInt64(tail, at64 + 48),
  };
}

/**
 * Gives a function that finds the zip64 end record before a locator (4.3.15). Call it from the last locator to the
 * first. The locator's own fields are not used: a self-extractor's prefix makes its offset wrong, and OneDrive counts 0
 * disks.
 */
function end64Finder(tail: Buffer): (locator: number) => number | undefined {
  // The last find is kept, so that a tail full of false locators is still searched only once.
  let at = tail.length;
  return (locator) => {
    if (locator < END64_BYTES || signatureAt(tail, locator) !== SIGNATURE.locator64) return undefined;
    if (at > locator - END64_BYTES) at = tail.lastIndexOf(END64_MARK, locator - END64_BYTES);
    return at < 0 ? undefined : at;
  };
}
